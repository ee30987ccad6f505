// SPDX-License-Identifier: MIT
/*
 * Running a command under a hold.
 *
 * A holder that is killed loses its hold at once, and cannot take its command's
 * descendants with it. So the process that the user knows, and may kill, holds
 * nothing:
 *
 *   front            passes on signals and the exit status
 *    |- witness      tells which signals went to the whole process group
 *    `- keeper       holds the object, in a session of its own
 *        `- command  stays in the front's process group, and has its terminal
 *
 * If the front is killed, the keeper kills the command and its descendants, and
 * only then lets go. If the keeper is killed, the front kills them. If both are,
 * the job's descriptor keeps the next job out: see descriptor.c.
 */
#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "job.h"
#include "proc.h"

void *share_memory(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	must(memory == MAP_FAILED ? -1 : 0, "mmap");
	return memory;
}

/*
 * A child that runs in the caller's memory, which costs far less than a fork. The two share errno
 * as well, so the child must call only what cannot fail, unless the caller is waiting for it.
 */
pid_t clone_process(int (*run)(void *arg), void *arg, size_t stack_size)
{
	char *stack = mmap(NULL, stack_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);

	return stack == MAP_FAILED ? -1 : clone(run, stack + stack_size / 16 * 16, CLONE_VM | SIGCHLD, arg);
}

/* Or a pipe of ours could become standard error. The command still finds these closed. */
static void fill_closed_stdio(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0)
			must(open("/dev/null", O_RDONLY | O_CLOEXEC), "/dev/null");
}

/* Returns the witness. */
pid_t become_supervisor(struct job *job)
{
	fill_closed_stdio();
	job->supervisor = getpid();
	job->group = getpgrp();
	job->sigchld_handler = signal(SIGCHLD, SIG_DFL);
	block_signals(&job->mask);
	adopt_descendants();
	return signal_probe_start();
}

/* Returns 0 in the keeper, which has its signals blocked, and dies with the front for now. */
pid_t fork_holder(const struct job *job)
{
	/* The witness may have this signal too, and then the front would not pass it on. */
	int missed = first_termination(is_pending);
	pid_t holder = fork();

	if (!holder) {
		die_with_parent(job->supervisor);
		set_holder_name(job, HOLDER_PREFIX);
		adopt_descendants();
		if (missed)
			raise(missed);
	}
	return holder;
}
