// SPDX-License-Identifier: MIT
/* put, get, move and shutdown. */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli.h"

/*
 * A call that should not wait still waits while another process copies a message in a byte queue.
 * These are its limits for each attempt, and in total.
 */
#define BUSY_WAIT_MS	20
#define BUSY_LIMIT_MS	5000

/* In a byte queue, the size of a message's header, and the unit that its size is rounded up to. */
#define RECORD_UNIT	8

struct monsync_queue *open_queue(const char *name, const char *who)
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

static bool has_slots(struct monsync_queue *queue)
{
	return info_of(monsync_queue_monitor(queue)).kind == MONSYNC_SLOTS;
}

bool is_same_queue(struct monsync_queue *a, struct monsync_queue *b)
{
	return info_of(monsync_queue_monitor(a)).id == info_of(monsync_queue_monitor(b)).id;
}

struct monsync_queue *open_slots(const char *name, const char *who)
{
	struct monsync_queue *queue = open_queue(name, who);

	if (!has_slots(queue))
		fail("%s: has no slots; %s needs a queue from 'monsync create queue %s'", name, who,
		     "NAME --count N");
	return queue;
}

/*
 * Called after a put or get that should not wait has timed out. Returns true if a byte queue was
 * only busy: it has a message (for a get, @size is NULL), or room for *@size bytes (for a put).
 * *@since must be 0 on the first call.
 */
static bool was_only_busy(const char *name, struct monsync_queue *queue, const size_t *size, uint64_t *since)
{
	struct monsync_queue_info info;

	if (has_slots(queue) || monsync_queue_inspect(queue, &info))
		return false;
	if (size ? info.used + RECORD_UNIT + *size > info.capacity : !info.messages)
		return false;
	*since = *since ?: monsync_after_ms(0);
	if (monsync_after_ms(0) - *since > BUSY_LIMIT_MS * UINT64_C(1000000))
		fail("%s: is busy: a process has stayed inside it for %d s; 'monsync show' tells which", name,
		     BUSY_LIMIT_MS / 1000);
	return true;
}

/* For a get that does not wait. A lost producer matters only to those who would wait for more. */
static bool means_empty(int err)
{
	return err == -ETIMEDOUT || err == -ECONNRESET;
}

/* Returns -ETIMEDOUT only if the queue is full. */
int put_nowait(const char *name, struct monsync_queue *queue, const void *message, size_t size)
{
	int err = monsync_queue_put(queue, message, size, MONSYNC_NOWAIT);
	uint64_t since = 0;

	while (err == -ETIMEDOUT && was_only_busy(name, queue, &size, &since))
		err = monsync_queue_put(queue, message, size, monsync_after_ms(BUSY_WAIT_MS));
	return err;
}

static char terminator(const struct args *args)
{
	return args->given & OPT_NULL ? '\0' : '\n';
}

/*
 * The message that is currently taken, and its queue. If this process fails or is asked to
 * terminate, the message is put back and the delivery is not counted.
 */
static struct monsync_queue *source;
static struct monsync_message taken;

static void put_back_taken(void)
{
	if (source)
		monsync_queue_put_back(source, &taken);
}

/*
 * This is safe in a signal handler: a queue with slots has no lock, and the interrupted call never
 * resumes.
 */
static void put_back_and_die(int signo)
{
	put_back_taken();
	raise(signo);
}

static int take(struct monsync_queue *queue, uint64_t deadline)
{
	static const int signals[] = { SIGHUP, SIGINT, SIGPIPE, SIGTERM };
	const struct sigaction action = { .sa_handler = put_back_and_die, .sa_flags = SA_RESETHAND | SA_NODEFER };
	struct sigaction old;

	for (size_t i = 0; !source && i < ARRAY_SIZE(signals); i++)
		if (!sigaction(signals[i], NULL, &old) && old.sa_handler != SIG_IGN)
			sigaction(signals[i], &action, NULL);
	if (!source)
		atexit(put_back_taken);
	source = queue;
	return monsync_queue_take(queue, &taken, deadline);
}

/* @number counts from 1. Errors show it, so that the user knows where to resume. */
static void put(const struct args *args, struct monsync_queue *queue, uint64_t number,
		const char *message, size_t size)
{
	uint64_t deadline = deadline_of(args);
	int err = deadline == MONSYNC_NOWAIT ? put_nowait(args->operands[0], queue, message, size) :
					       monsync_queue_put(queue, message, size, deadline);
	struct monsync_queue_info info;

	if (err == -EPIPE)
		fail("%s: has been shut down, so message %" PRIu64 " was not put; %s", args->operands[0], number,
		     "once it is empty and its workers have ended, 'monsync create queue' replaces it");
	if (err == -EMSGSIZE && !monsync_queue_inspect(queue, &info))
		fail("%s: message %" PRIu64 " has %zu bytes, and at most %" PRIu64 " fit",
		     args->operands[0], number, size, info.largest);
	if (err == -ETIMEDOUT && number > 1)
		complain("%s: full at message %" PRIu64 "; those before it were put",
			 args->operands[0], number);
	if (err)
		fail_to_get(args, err);
}

static void put_lines(const struct args *args, struct monsync_queue *queue)
{
	struct lines lines = { .null = args->given & OPT_NULL };
	const char *line;
	size_t size;

	while (!lines.at_end) {
		read_more(&lines);
		while ((line = next_line(&lines, &size)))
			put(args, queue, lines.number, line, size);
	}
	if (lines.failed)
		give_up();
	free(lines.buffer);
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

/*
 * Moves only as many messages as were ready at the start. Otherwise jobs that fail again would
 * circulate for ever.
 */
int do_move(const struct args *args)
{
	struct monsync_queue *from = open_slots(args->operands[0], "move");
	struct monsync_queue *to = open_queue(args->operands[1], "move");
	struct args to_args = *args;
	struct monsync_queue_info info;
	int err = monsync_queue_inspect(from, &info);

	if (is_same_queue(from, to))
		fail("%s: cannot be moved to itself", args->operands[0]);
	to_args.operands++;
	for (uint64_t number = 1; !err && number <= info.messages && !(err = take(from, MONSYNC_NOWAIT)); number++) {
		put(&to_args, to, number, taken.bytes, taken.size);
		err = monsync_queue_done(from, &taken);
	}
	if (err && !means_empty(err) && err != -EPIPE)
		fail_on(args->operands[0], err);
	return EXIT_SUCCESS;
}

int do_shutdown(const struct args *args)
{
	int err = monsync_queue_shutdown(open_slots(args->operands[0], "shutdown"));

	if (err)
		fail_on(args->operands[0], err);
	return EXIT_SUCCESS;
}

/* The message is marked done only after it is written, so a kill or a write error loses nothing. */
static int print_from_slot(const struct args *args, struct monsync_queue *queue, uint64_t deadline)
{
	int err = take(queue, deadline);

	if (err)
		return err;
	write_line(taken.bytes, taken.size, terminator(args));
	return monsync_queue_done(queue, &taken);
}

/* Each message is written out before the next is taken, so a kill loses at most one. */
static int print_copy(const struct args *args, struct monsync_queue *queue, uint64_t deadline)
{
	bool waits = deadline != MONSYNC_NOWAIT;
	static size_t capacity;
	static char *buffer;
	uint64_t since = 0;
	size_t size;
	int err;

	while ((err = monsync_queue_get(queue, buffer, capacity, &size, deadline))) {
		if (err == -EMSGSIZE) {
			buffer = resize(buffer, size, 1);
			capacity = size;
		} else if (err == -ETIMEDOUT && !waits && was_only_busy(args->operands[0], queue, NULL, &since)) {
			deadline = monsync_after_ms(BUSY_WAIT_MS);
		} else {
			return err;
		}
	}
	write_line(buffer, size, terminator(args));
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
	struct monsync_queue_info info;
	struct monsync_queue *queue;
	bool slots;
	int err = 0;

	watch_output();
	queue = open_queue(args->operands[0], "get");
	slots = has_slots(queue);
	while (wanted && (!err || err == -EINTR)) {
		/* If every message has been printed, succeed even though the reader has since gone. */
		if (reader_is_gone(0)) {
			if (drain && !monsync_queue_inspect(queue, &info) && !info.messages)
				break;
			die_of_broken_pipe();
		}
		err = (slots ? print_from_slot : print_copy)(args, queue, drain ? MONSYNC_NOWAIT : deadline_of(args));
		wanted -= !err;
	}

	/* Print nothing at the end of the stream, like the shell's read at the end of a file. */
	if (err == -EPIPE)
		return args->given & (OPT_ALL | OPT_FOLLOW) ? EXIT_SUCCESS : EXIT_FAILURE;
	if (err && !(drain && means_empty(err)))
		fail_to_get(args, err);
	return EXIT_SUCCESS;
}
