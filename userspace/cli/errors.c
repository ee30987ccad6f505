// SPDX-License-Identifier: MIT
/* Giving up, with the right exit status. */
#include <err.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli.h"

static int failure_status = EXIT_FAILURE, usage_status = EXIT_USAGE;

/* 1 and 2 would be taken for the command's own. */
void use_wrapper_statuses(void)
{
	failure_status = EXIT_NOT_STARTED;
	usage_status = EXIT_NOT_STARTED;
}

void fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	verrx(failure_status, format, args);
}

void misuse(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vwarnx(format, args);
	va_end(args);
	fputs("Try 'monsync --help'.\n", stderr);
	exit(usage_status);
}

/* @err is a result of the library. */
void fail_on(const char *name, int err)
{
	explain(name, err);
	exit(failure_status);
}

/* The same after a wait. With flock's options, a busy object gets flock's silence and status. */
void fail_to_get(const struct args *args, int err)
{
	bool quiet = args->given & QUIET_WAITS;

	if (err != -ETIMEDOUT)
		fail_on(args->operands[0], err);
	if (!quiet || args->given & OPT_VERBOSE)
		explain(args->operands[0], err);
	exit(quiet ? args->busy_status : EXIT_TIMEOUT);
}

void flush_output(void)
{
	if (fflush(stdout) || ferror(stdout))
		fail("cannot write the output: %s", strerror(errno));
}

/* For a system call that leaves no way to go on if it fails. */
int must(int result, const char *what)
{
	if (result < 0)
		fail("%s: %s", what, strerror(errno));
	return result;
}

void *resize(void *array, size_t count, size_t size)
{
	array = reallocarray(array, count, size);
	if (!array)
		fail("out of memory");
	return array;
}

/* Bytes that somebody else chose, as text that cannot drive a terminal. The caller frees it. */
char *escape(const void *bytes, size_t size)
{
	char *text = resize(NULL, size + 1, strlen("\\x00")), *end = text;

	*end = '\0';
	for (const unsigned char *at = bytes; size--; at++)
		end += sprintf(end, *at >= ' ' && *at <= '~' && *at != '\\' ? "%c" : "\\x%02x", *at);
	return text;
}
