// SPDX-License-Identifier: MIT
/*
 * The same kills against pthread, POSIX and monsync objects. Every cell of the table comes from a
 * real trial in this run. Only monsync's column is checked.
 */
#include <errno.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "support/tools.h"

#define MANY		3000
#define WAKEUPS		3
#define STALL_MS	500
#define COLUMNS		3
#define CELL_SIZE	32
#define ROW		"%-22s %-18s %-18s %s\n"

/* Each cell's trial runs in its own process, with its own copy of these variables. */
static const struct tool *tool;
static void *locks[MANY];
static int nr_locks;
static struct monsync *ready, *release, *woken;
static bool wake_all;
static char *cell;

static void report(const char *text)
{
	snprintf(cell, CELL_SIZE, "%s", text);
}

static void create_locks(int count)
{
	while (nr_locks < count)
		locks[nr_locks++] = tool->create();
}

static void holder(void)
{
	for (int i = 0; i < nr_locks; i++)
		must(tool->take(locks[i]));
	V(ready);
	pause();
}

/* Kills a holder of every lock, and then tries them all. */
static void kill_and_try(void (*body)(void), int count)
{
	int stuck = 0, warned = 0;
	pid_t victim;

	create_locks(count);
	victim = spawn("victim", body, 0);
	P(ready);
	kill_and_join(victim);

	for (int i = 0; i < count; i++) {
		int result = tool->try_exclusive(locks[i]);

		if (result == -EBUSY)
			stuck++;
		else if (result == -EOWNERDEAD)
			warned++;
		else
			must(result);
	}
	if (stuck && count > 1)
		snprintf(cell, CELL_SIZE, "%d STAY HELD", stuck);
	else
		report(stuck ? "STAYS HELD" : warned == count ? "freed, warns" : "freed");
}

static void kill_holder(void)
{
	kill_and_try(holder, 1);
}

static void kill_holder_of_many(void)
{
	struct rlimit files;

	getrlimit(RLIMIT_NOFILE, &files);
	files.rlim_cur = files.rlim_max;
	check(files.rlim_max > MANY + 64 && !setrlimit(RLIMIT_NOFILE, &files),
	      "%d monitors need more open files than \"ulimit -Hn\" allows", MANY);
	kill_and_try(holder, MANY);
}

static void parent(void)
{
	pid_t child;

	must(tool->take(locks[0]));
	child = fork();
	check(child >= 0, "fork: %m");
	if (child) {
		V(ready);
		pause();
	}
	/* The child outlives its parent. The deadline ends it if the demo is interrupted. */
	monsync_down(release, 1, monsync_after_ms(60000));
}

static void kill_parent(void)
{
	prctl(PR_SET_CHILD_SUBREAPER, 1);
	release = new_semaphore(0, 1);
	kill_and_try(parent, 1);
	V(release);
	join_all();
}

static void waiter(void)
{
	must(tool->take(locks[0]));
	V(ready);
	must(tool->wait(locks[0]));
	V(woken);
}

/* A pthread condition cannot be asked who waits, so ask the kernel who sleeps. */
static pid_t start_waiter(void)
{
	pid_t pid = spawn("waiter", waiter, 0);

	P(ready);
	while (!is_asleep(pid))
		relax();
	return pid;
}

static void waker(void)
{
	must(tool->take(locks[0]));
	must(tool->wake(locks[0], wake_all));
	V(ready);
}

/* Returns true if @pid blocks before its V of @sem. A process that is only slow is not asleep. */
static bool stalls(pid_t pid, struct monsync *sem)
{
	while (monsync_down(sem, 1, monsync_after_ms(STALL_MS)) == -ETIMEDOUT)
		if (is_asleep(pid))
			return true;
	return false;
}

/* Wakes a new waiter, and says what went wrong, if anything. */
static const char *try_waking(void)
{
	pid_t sleeper = start_waiter(), signaller = spawn("waker", waker, 0);

	if (stalls(signaller, ready)) {
		kill_and_join(sleeper);
		kill_and_join(signaller);
		return wake_all ? "BROADCAST HANGS" : "SIGNAL HANGS";
	}
	join(signaller);
	if (stalls(sleeper, woken)) {
		kill_and_join(sleeper);
		return "LOSES A WAKE-UP";
	}
	join(sleeper);
	return NULL;
}

/* Several wake-ups follow the kill, since the first need not run into the dead waiter. */
static const char *trouble_after_kill(bool broadcast)
{
	const char *trouble = NULL;

	wake_all = broadcast;
	kill_and_join(start_waiter());
	for (int i = 0; i < WAKEUPS && !trouble; i++)
		trouble = try_waking();
	return trouble;
}

/* Which of broadcast and signal goes wrong depends on the version of glibc. */
static void kill_waiter(void)
{
	woken = new_semaphore(0, 1);
	create_locks(1);
	report(trouble_after_kill(true) ?: trouble_after_kill(false) ?: "carries on");
}

static const struct trial {
	const char *victim;
	void (*run)(void);
	const struct tool *tools[COLUMNS];
	const char *expected;
} trials[] = {
	{ "an owner", kill_holder,
	  { &robust_mutex, &flock_owner, &monsync_monitor }, "freed, warns" },
	{ "a condition waiter", kill_waiter,
	  { &pthread_condition, NULL, &monsync_monitor }, "carries on" },
	{ "a reader", kill_holder,
	  { &pthread_reader, &fcntl_reader, &monsync_reader }, "freed" },
	{ "a writer", kill_holder,
	  { &pthread_writer, &fcntl_writer, &monsync_writer }, "freed, warns" },
	{ "a token holder", kill_holder,
	  { NULL, &posix_semaphore, &monsync_semaphore }, "freed" },
	{ "an owner with a child", kill_parent,
	  { &robust_mutex, &flock_owner, &monsync_monitor }, "freed, warns" },
	{ "owner of 3,000 locks", kill_holder_of_many,
	  { &robust_mutex, NULL, &monsync_monitor }, "freed, warns" },
};

static void run(const struct trial *trial)
{
	char (*cells)[CELL_SIZE] = shared(COLUMNS * CELL_SIZE);
	const char *names[COLUMNS];

	for (int i = 0; i < COLUMNS; i++) {
		tool = trial->tools[i];
		cell = cells[i];
		names[i] = tool ? tool->name : "-";
		if (tool)
			join(spawn("trial", trial->run, 0));
	}
	printf("\n" ROW, trial->victim, names[0], names[1], names[2]);
	printf(ROW, "", cells[0], cells[1], cells[2]);
	check(!strcmp(cells[2], trial->expected), "monsync promises \"%s\"", trial->expected);
}

int main(void)
{
	introduce("A process is killed with SIGKILL, and another then tries what it was using.\n"
		  "\"Warns\" means that the next owner is told that the data may be half-written.\n");
	ready = new_semaphore(0, 1);
	printf(ROW, "Killed", "pthread", "POSIX and flock", "monsync");
	for (int i = 0; i < ARRAY_SIZE(trials); i++)
		run(&trials[i]);
	conclude("monsync recovered from every kill.");
}
