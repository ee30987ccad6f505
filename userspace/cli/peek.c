// SPDX-License-Identifier: MIT
/* peek: prints an object's data without locking it. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli.h"

static void print_data(const char *bytes, size_t size)
{
	char *text = isatty(STDOUT_FILENO) ? escape(bytes, size) : NULL;

	if (text)
		puts(text);
	else
		fwrite(bytes, 1, size, stdout);
	free(text);
	flush_output();
}

int do_peek(const struct args *args)
{
	const char *name = args->operands[0];
	struct monsync *obj;
	int result = monsync_open(&obj, name, MONSYNC_READ_ONLY);
	char *data, *copy;
	size_t size;

	if (result)
		fail_on(name, result);
	if (!(info_of(obj).flags & MONSYNC_PEEKABLE))
		fail("%s: is not peekable; create it with --peekable and a --data-size", name);
	data = monsync_data(obj, &size);
	copy = resize(NULL, size, 1);
	result = monsync_peek(obj, data, copy, size, deadline_of(args));
	if (result < 0)
		fail_to_get(args, result);
	print_data(copy, size);
	free(copy);
	if (result)
		complain("%s: a writer has died, so the data may be half-written", name);
	return result ? EXIT_FAILURE : EXIT_SUCCESS;
}
