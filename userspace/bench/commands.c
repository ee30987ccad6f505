// SPDX-License-Identifier: MIT
/* The monsync command against flock and xargs. Each side runs true for a job. */
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/personality.h>
#include <unistd.h>

#include "bench.h"

#define NAME	"monsync-bench"
#define RUNS	7
#define TRUE	"/usr/bin/true"
#define FLOCK	"/usr/bin/flock"
#define XARGS	"/usr/bin/xargs"

/* The monsync command that was built or installed beside this program. */
static char *our_command(void)
{
	static char path[PATH_MAX];

	if (*path)
		return path;
	check(readlink("/proc/self/exe", path, sizeof(path) - 1) > 0);
	memcpy(strrchr(path, '/'), "/monsync", sizeof("/monsync"));
	return path;
}

static const char *lacks_command(void)
{
	return access(our_command(), X_OK) ? "the monsync command" : NULL;
}

/* A guest reads its files from the host, which is so slow that it would hide everything else. */
static void copy_programs_to_memory(void)
{
	static bool done;

	if (done || !getenv("MONSYNC_GUEST"))
		return;
	done = true;
	personality(ADDR_NO_RANDOMIZE); /* an emulator translates a program again for each new address */
	check(!unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) &&
	      !mount("none", "/dev/shm", "tmpfs", 0, NULL) && !setenv("OURS", our_command(), 1));
	check(!chdir("/dev/shm") && !setenv("PEERS", TRUE " " FLOCK " " XARGS, 1));
	check(!system("cp -L --parents \"$OURS\" $PEERS /etc/ld.so.cache ."));
	check(!system("cp -L --parents $(ldd \"$OURS\" $PEERS | grep -o '/[^ ]* (' | tr -d '(' | sort -u) ."));
	check(!system("mkdir dev proc && mount --bind /dev dev && mount --bind /proc proc"));
	check(!chroot("/dev/shm") && !chdir("/"));
}

/* Runs a command with @lines lines on its standard input, and returns the nanoseconds that it took. */
static double time_command(char *const *words, long lines)
{
	int input = memfd_create("jobs", MFD_CLOEXEC);
	posix_spawn_file_actions_t actions;
	uint64_t start;
	pid_t pid;

	copy_programs_to_memory();
	for (long i = 0; i < lines; i++)
		check(dprintf(input, "job-%ld\n", i) > 0);
	check(!lseek(input, 0, SEEK_SET) && !posix_spawn_file_actions_init(&actions) &&
	      !posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO));
	start = now_ns();
	check(!posix_spawn(&pid, words[0], &actions, NULL, words, (char *[]){ NULL }));
	reap(pid);
	start = now_ns() - start;
	posix_spawn_file_actions_destroy(&actions);
	close(input);
	return (double)start;
}

static double time_runs(char *const *words)
{
	double times[RUNS];

	for (int i = 0; i < RUNS; i++)
		times[i] = time_command(words, 0);
	return median(times, RUNS);
}

static double time_run(const struct side *side)
{
	double ns = time_runs((char *[]){ our_command(), "run", "--create", NAME, TRUE, NULL });

	check(!monsync_unlink(NAME));
	return ns;
}

static double time_flock(const struct side *side)
{
	double ns = time_runs((char *[]){ FLOCK, "/dev/shm/" NAME, TRUE, NULL });

	check(!unlink("/dev/shm/" NAME));
	return ns;
}

static double time_list(const struct side *side)
{
	return time_command((char *[]){ our_command(), "work", "-", TRUE, NULL }, side->size) / side->size;
}

static double time_queue(const struct side *side)
{
	struct monsync_attr attr = { .count = (uint32_t)side->size, .message_size = 4096 };
	struct monsync_queue *queue;
	double ns;

	check(!monsync_queue_open(&queue, NAME, MONSYNC_CREATE | MONSYNC_EXCL | MONSYNC_TEMPORARY, &attr));
	for (long i = 0; i < side->size; i++)
		check(!monsync_queue_put(queue, "job", strlen("job"), MONSYNC_NOWAIT));
	check(!monsync_queue_shutdown(queue));
	ns = time_command((char *[]){ our_command(), "work", NAME, TRUE, NULL }, 0);
	monsync_queue_close(queue);
	return ns / side->size;
}

static double time_xargs(const struct side *side)
{
	return time_command((char *[]){ XARGS, "-n1", TRUE, NULL }, side->size) / side->size;
}

const struct workload our_run = { .measure = time_run, .lacks = lacks_command };
const struct workload our_list = { .measure = time_list, .lacks = lacks_command };
const struct workload our_jobs = { .measure = time_queue, .lacks = lacks_command };
const struct workload flock_run = { .measure = time_flock }, xargs_list = { .measure = time_xargs };
