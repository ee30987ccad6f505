// SPDX-License-Identifier: MIT
/* From SIGKILL to the next owner. */
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

#define SMALL_KILLS 9

/* The holder's memory is in small pages, which take longest to free when it is killed. */
static void hold(const struct side *side)
{
	char *memory = mmap(NULL, side->size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
			    -1, 0);

	check(memory != MAP_FAILED);
	madvise(memory, side->size, MADV_NOHUGEPAGE);
	check(!madvise(memory, side->size, MADV_POPULATE_WRITE));
	if (side->lock->hoard)
		side->lock->hoard();
	side->lock->enter();
	shared->count = 1;
	pause();
}

static void take_over(const struct side *side)
{
	shared->count = 2;
	check(side->lock->enter());
	shared->word = now_ns();
	_exit(0);
}

static bool is_asleep(pid_t pid)
{
	char path[32], state = 0;
	FILE *stat;

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	stat = fopen(path, "re");
	check(stat && fscanf(stat, "%*d (%*[^)]) %c", &state) == 1 && state != 'Z');
	fclose(stat);
	return state == 'S';
}

/* Returns once the child has reached @stage and gone to sleep. */
static pid_t start(void (*role)(const struct side *), const struct side *side, long stage)
{
	pid_t pid = spawn();

	if (!pid)
		role(side);
	do
		usleep(2000);
	while ((shared->count == stage) + is_asleep(pid) < 2);
	return pid;
}

static double kill_once(const struct side *side)
{
	pid_t holder, waiter;
	uint64_t killed;

	side_create(side);
	holder = start(hold, side, 1);
	waiter = start(take_over, side, 2);
	killed = now_ns();
	kill(holder, SIGKILL);
	reap(waiter);
	waitpid(holder, NULL, 0);
	side_destroy(side);
	return (double)(shared->word - killed);
}

static double measure(const struct side *side)
{
	int kills = side->size > 1 << 20 ? 1 : SMALL_KILLS;
	double times[SMALL_KILLS];

	for (int i = 0; i < kills; i++)
		times[i] = kill_once(side);
	return median(times, kills);
}

const struct workload recovery = { .measure = measure };
