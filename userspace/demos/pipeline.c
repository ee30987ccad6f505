// SPDX-License-Identifier: MIT
/*
 * pipeline FILE [KILLS]: a bounded buffer whose users are killed at random.
 *
 * monsync frees a dead owner's monitor, wakes the waiters and tells them of the death. Each update
 * saves the counters before it changes them, so monsync_rollback() is the whole repair, whichever
 * instruction the owner died at. The text needs no saving, because it is written only to space that
 * the saved counters show as unused. Workers keep no private state between updates, so a new worker
 * can simply take over.
 */
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "support/killer.h"
#include "support/text.h"

#define SLOTS		16
#define SLOT_SIZE	4096
#define MAX_PIECES	4096	/* exceeded if the pieces would not fit in a slot */
#define UNDO_SIZE	256

enum { NOT_FULL, NOT_EMPTY, FINISHED };

struct counters {
	size_t puts, takes;
	size_t bytes_in, bytes_out;
};

struct slot {
	size_t offset, length;
	char text[SLOT_SIZE];
};

/* The monitor's data. */
static struct buffer {
	struct counters now;
	int rollbacks;	/* only for the final report */
	struct slot slots[SLOTS];
} *b;

static struct monsync *monitor;
static const char *input;
static char *output;	/* shared, and guarded by the monitor too */
static size_t size;

/* Reports what a rollback undid. @torn is the counters as the dead owner left them. */
static void narrate(const struct counters *torn)
{
	const struct counters *now = &b->now;

	if (!memcmp(torn, now, sizeof(*now))) {
		say("finds the data whole");
		return;
	}
	if (torn->puts != now->puts)
		show_torn("buffer", count_lines(input, torn->bytes_in),
			  b->slots[now->puts % SLOTS].text, torn->bytes_in - now->bytes_in);
	else
		show_torn("output", count_lines(input, torn->bytes_out),
			  output + now->bytes_out, torn->bytes_out - now->bytes_out);
	b->rollbacks++;
	say("rolls the update back");
}

/*
 * Rolls back if @result, from an enter or a wait, reports a death. If this process is killed during
 * the rollback, the next owner repeats it.
 */
static void recover(int result)
{
	struct counters torn = b->now;

	/* Every waiter is told of a death, but the first to re-enter has already done the repair. */
	if (result != MONSYNC_OWNER_DIED || inspect(monitor).consistent)
		return;
	must(monsync_rollback(monitor));
	narrate(&torn);
}

static void copy(char *to, const char *from, size_t length, size_t *progress)
{
	size_t half = length / 2;

	memcpy(to, from, half);
	*progress += half;
	kill_point(b->now.puts + b->now.takes - 1);
	memcpy(to + half, from + half, length - half);
	*progress += length - half;
}

/* A slot holds one line. A long line is split, and in a large file a slot holds several lines. */
static size_t piece_at(size_t offset)
{
	return piece_length(input + offset, MIN(size - offset, SLOT_SIZE), size / MAX_PIECES);
}

static void put(void)
{
	struct slot *slot = &b->slots[b->now.puts++ % SLOTS];

	slot->offset = b->now.bytes_in;
	slot->length = piece_at(slot->offset);
	copy(slot->text, input + slot->offset, slot->length, &b->now.bytes_in);
}

static void take(void)
{
	const struct slot *slot = &b->slots[b->now.takes++ % SLOTS];

	/* Check the offset, because comparing the text cannot tell identical lines apart. */
	check(slot->offset == b->now.bytes_out, "a line was lost or repeated at byte %zu",
	      b->now.bytes_out);
	copy(output + b->now.bytes_out, slot->text, slot->length, &b->now.bytes_out);
}

static bool finished(void)
{
	return b->now.bytes_in == size && b->now.takes == b->now.puts;
}

static void producer(void)
{
	for (;;) {
		recover(enter(monitor));
		while (b->now.puts - b->now.takes == SLOTS || b->now.bytes_in == size)
			recover(cond_wait(monitor, NOT_FULL));
		save(monitor, b->now);
		put();
		cond_signal(monitor, NOT_EMPTY);
		leave(monitor);
	}
}

static void consumer(void)
{
	for (;;) {
		recover(enter(monitor));
		while (b->now.takes == b->now.puts)
			recover(cond_wait(monitor, NOT_EMPTY));
		save(monitor, b->now);
		take();
		cond_signal(monitor, finished() ? FINISHED : NOT_FULL);
		leave(monitor);
	}
}

static int run(int kills)
{
	static const char *const waits_for[] = {
		[NOT_FULL] = "waiting for room",
		[NOT_EMPTY] = "waiting for a line",
	};
	struct job job = {
		.obj = monitor, .noun = "the monitor", .waits_for = waits_for, .kills = kills,
	};

	for (size_t offset = 0; offset < size; offset += piece_at(offset))
		job.updates += 2;	/* a put and a take */

	add_worker("producer", producer);
	add_worker("producer", producer);
	add_worker("consumer", consumer);
	add_worker("consumer", consumer);
	kills = kill_at_random(&job);

	recover(enter(monitor));
	while (!finished())
		recover(cond_wait(monitor, FINISHED));
	kill_workers();
	leave(monitor);
	return kills;
}

int main(int argc, char **argv)
{
	struct monsync_attr attr = { .data_size = sizeof(*b), .undo_size = UNDO_SIZE };
	int kills;

	check(argc == 2 || argc == 3, "usage: pipeline FILE [KILLS]");
	kills = parse_kills(argv[2]);
	input = load_file(argv[1], &size);
	output = shared(size);
	created(monsync_monitor_open(&monitor, NULL, MONSYNC_CREATE, &attr));
	b = monsync_data(monitor, NULL);

	introduce("Two producers and two consumers move the lines of a file through a bounded\n"
		  "buffer in a monitor. They are killed with SIGKILL at random, and replaced.\n");
	alarm(HANG_SECONDS + kills + size / 100000);	/* a large job is not a hang */
	kills = run(kills);

	printf("\nKills: %d. Inside the monitor: %llu. Updates rolled back: %d.\n", kills,
	       (unsigned long long)inspect(monitor).deaths, b->rollbacks);
	printf("%s: lines %zu, bytes %zu. Arrived: lines %zu, bytes %zu.\n", argv[1],
	       count_lines(input, size), size, count_lines(output, b->now.bytes_out), b->now.bytes_out);
	check(b->now.bytes_out == size && !memcmp(output, input, size),
	      "what arrived differs from the file");
	conclude("every line arrived exactly once, in order, byte for byte.");
}
