// SPDX-License-Identifier: MIT
/* put and get: a queue's messages as lines. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli.h"

static struct monsync_queue *open_queue(const char *name, const char *who)
{
	struct monsync *monitor = open_object(name);
	const struct monsync_info info = info_of(monitor);
	struct monsync_queue *queue;
	int err;

	need_kind(&info, KIND_QUEUE, who);
	err = monsync_queue_from_monitor(&queue, monitor);
	if (err)
		fail_on(name, err);
	return queue;
}

static char terminator(const struct args *args)
{
	return args->given & OPT_NULL ? '\0' : '\n';
}

/* @number counts from 1, so that the user can tell where to go on. */
static void put(const struct args *args, struct monsync_queue *queue, uint64_t number,
		const char *message, size_t size)
{
	int err = monsync_queue_put(queue, message, size, deadline_of(args));
	struct monsync_queue_info info;

	if (err == -EMSGSIZE && !monsync_queue_inspect(queue, &info))
		fail("%s: message %" PRIu64 " has %zu bytes, and at most %" PRIu64 " fit",
		     args->operands[0], number, size, info.largest);
	if (err == -ETIMEDOUT && number > 1)
		warnx("%s: full at message %" PRIu64 "; those before it were put",
		      args->operands[0], number);
	if (err)
		fail_to_get(args, err);
}

static void put_lines(const struct args *args, struct monsync_queue *queue)
{
	uint64_t number = 0;
	char *line = NULL;
	size_t capacity;
	ssize_t len;

	while ((len = getdelim(&line, &capacity, terminator(args), stdin)) > 0 && !ferror(stdin))
		put(args, queue, ++number, line, len - (line[len - 1] == terminator(args)));
	if (!feof(stdin))
		fail("cannot read the input: %s", strerror(errno));
	free(line);
}

int do_put(const struct args *args)
{
	struct monsync_queue *queue = open_queue(args->operands[0], "put");

	if (args->nr_operands == 1)
		put_lines(args, queue);
	for (int i = 1; i < args->nr_operands; i++)
		put(args, queue, i, args->operands[i], strlen(args->operands[i]));
	monsync_queue_close(queue);
	return EXIT_SUCCESS;
}

/* Each message is written out before the next is taken, so a kill loses at most one. */
static int print_next(const struct args *args, struct monsync_queue *queue, uint64_t deadline)
{
	static size_t capacity;
	static char *buffer;
	size_t size;
	int err;

	while ((err = monsync_queue_get(queue, buffer, capacity, &size, deadline)) == -EMSGSIZE) {
		buffer = resize(buffer, size, 1);
		capacity = size;
	}
	if (err)
		return err;
	if (size)
		fwrite(buffer, 1, size, stdout);
	putchar(terminator(args));
	flush_output();
	return 0;
}

static uint64_t messages_wanted(const struct args *args)
{
	int ways = (args->nr_operands > 1) +
		   __builtin_popcountll(args->given & (OPT_ALL | OPT_FOLLOW));

	if (ways > 1)
		misuse("choose one of N, --all and --follow");
	if (args->nr_operands > 1)
		return parse_count("N", args->operands[1], 1);
	return ways ? UINT64_MAX : 1;
}

int do_get(const struct args *args)
{
	uint64_t wanted = messages_wanted(args);
	bool drain = args->given & OPT_ALL;
	struct monsync_queue *queue;
	int err = 0;

	must(fcntl(STDOUT_FILENO, F_GETFD), "cannot write the output");
	queue = open_queue(args->operands[0], "get");
	while (!err && wanted--)
		err = print_next(args, queue, drain ? MONSYNC_NOWAIT : deadline_of(args));
	if (err && !(drain && err == -ETIMEDOUT))
		fail_to_get(args, err);
	monsync_queue_close(queue);
	return EXIT_SUCCESS;
}
