// SPDX-License-Identifier: MIT
/*
 * jobs FILE [KILLS]: workers are killed in the middle of their jobs, and every job is done.
 *
 * A job is to copy one line of the file. A worker has no code to handle deaths: the queue delivers
 * a dead worker's job to another worker. So a job may run twice, and must be safe to repeat.
 */
#include <errno.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

#include "support/killer.h"
#include "support/text.h"

#define WORKERS		4
#define MAX_JOBS	4096	/* in a large file, a job is several lines */

struct task {
	size_t number, offset, length;
};

static struct monsync_queue *queue;
static const char *input;
static char *output;
static size_t size;
static atomic_int *redone;

static void do_task(const struct task *task)
{
	size_t half = task->length / 2;

	memcpy(output + task->offset, input + task->offset, half);
	kill_point(task->number);
	memcpy(output + task->offset + half, input + task->offset + half, task->length - half);
}

static void narrate(const struct task *task, unsigned int deliveries)
{
	say("gets job %zu again (delivery %u), and starts it over", task->number + 1, deliveries);
	++*redone;
}

static void worker(void)
{
	struct monsync_message message;
	int result;

	while (!(result = monsync_queue_take(queue, &message, MONSYNC_FOREVER))) {
		if (message.deliveries > 1)
			narrate(message.bytes, message.deliveries);
		do_task(message.bytes);
		must(monsync_queue_done(queue, &message));
	}
	check(result == -EPIPE, "take: %s", monsync_strerror(result));
}

static size_t put_tasks(void)
{
	struct task task = { 0 };

	for (; task.offset < size; task.number++, task.offset += task.length) {
		task.length = piece_length(input + task.offset, size - task.offset, size / MAX_JOBS);
		must(monsync_queue_put(queue, &task, sizeof(task), MONSYNC_NOWAIT));
	}
	must(monsync_queue_shutdown(queue));
	return task.number;
}

static const char *describe_worker(pid_t pid)
{
	struct monsync_slot taken[WORKERS];
	struct monsync_queue_info info;

	must(monsync_queue_inspect_slots(queue, &info, taken, WORKERS));
	for (unsigned int i = 0; i < info.taken && i < WORKERS; i++)
		if (taken[i].pid == pid)
			return "with an unfinished job";
	return "between jobs";
}

int main(int argc, char **argv)
{
	const struct monsync_attr attr = { .count = MAX_JOBS, .message_size = sizeof(struct task) };
	struct job job = { .describe_worker = describe_worker };

	check(argc == 2 || argc == 3, "usage: jobs FILE [KILLS]");
	job.kills = parse_kills(argv[2]);
	input = load_file(argv[1], &size);
	output = shared(size);
	redone = shared(sizeof(*redone));
	created(monsync_queue_open(&queue, NULL, MONSYNC_CREATE, &attr));

	introduce("Each line of a file is a job on a queue with slots: to copy that line.\n"
		  "Four workers take the jobs. They are killed with SIGKILL at random, and replaced.\n");
	alarm(HANG_SECONDS + job.kills + size / 100000);	/* a large file is not a hang */
	job.updates = put_tasks();
	for (int i = 0; i < WORKERS; i++)
		add_worker("worker", worker);
	job.kills = kill_at_random(&job);
	await_workers();

	printf("\nJobs: %zu. Kills: %d. Jobs that were started over: %d.\n", job.updates, job.kills, *redone);
	check(!memcmp(output, input, size), "the copy differs from the file");
	conclude("every job was done: the copy equals %s, byte for byte.", argv[1]);
}
