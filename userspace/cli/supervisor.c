// SPDX-License-Identifier: MIT
/*
 * The supervisor: the process that the user starts to run a command while an object is held.
 *
 * A process that is killed loses its hold at once, and has no chance to kill its command's
 * descendants first. So the process that the user knows, and may kill, holds nothing:
 *
 *   supervisor        forwards signals and the exit status
 *    |- signal probe  detects which signals went to the whole process group
 *    `- holder        holds the object, in a session of its own
 *        `- command   stays in the supervisor's process group, and has its terminal
 *
 * If the supervisor is killed, the holder kills the command and its descendants, and only then
 * gives up the object. If the holder is killed, the supervisor kills them. If both are killed, the
 * job's descriptor keeps the next job out: see descriptor.c.
 *
 * The manual calls the holder the "keeper", and the signal probe's process name is "witness".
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
 * Starts a child that shares the caller's memory, which costs far less than a fork. The two also
 * share errno. So unless the caller is waiting for it, the child must make only calls that cannot
 * fail.
 */
pid_t clone_process(int (*run)(void *arg), void *arg, size_t stack_size)
{
	char *stack = mmap(NULL, stack_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);

	return stack == MAP_FAILED ? -1 : clone(run, stack + stack_size / 16 * 16, CLONE_VM | SIGCHLD, arg);
}

/*
 * Opens /dev/null on any closed standard descriptor, or one of our own descriptors could become
 * standard error. They are close-on-exec, so the command still finds them closed.
 */
static void fill_closed_stdio(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0)
			must(open("/dev/null", O_RDONLY | O_CLOEXEC), "/dev/null");
}

/* Returns the PID of the signal probe. */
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

/*
 * Like fork(). The holder starts with signals blocked, and until prepare_child() it is killed if
 * the supervisor dies.
 */
pid_t fork_holder(const struct job *job)
{
	/*
	 * The new holder must raise a termination signal that is already pending here. The signal
	 * probe may have it too, and then the supervisor would not forward it.
	 */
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
