// SPDX-License-Identifier: MIT
/* get's output, which must lose no message, and may be shared with other gets. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "cli.h"

#define WAKE_SIGNAL SIGURG	/* ignored by default */

bool reader_is_gone(int timeout_ms)
{
	return poll(&(struct pollfd){ .fd = STDOUT_FILENO }, 1, timeout_ms) > 0;
}

static void on_wake_signal(int signo __attribute__((unused)))
{
}

/*
 * Interrupts the waiting thread once the output has no reader. The signal is repeated, because it
 * can arrive just before the wait begins.
 */
static void *watch_reader(void *waiter)
{
	while (!reader_is_gone(-1))
		;
	while (!pthread_kill(*(pthread_t *)waiter, WAKE_SIGNAL))
		usleep(10000);
	return NULL;
}

/* From now on, a wait gives -EINTR once nobody reads the output. */
void watch_output(void)
{
	static pthread_t waiter, watcher;
	struct stat output;

	must(fstat(STDOUT_FILENO, &output), "cannot write the output");
	if ((fcntl(STDOUT_FILENO, F_GETFL) & O_ACCMODE) == O_RDONLY)
		fail("cannot write the output: it is open only for reading");
	if (!S_ISFIFO(output.st_mode) && !S_ISSOCK(output.st_mode))
		return;
	waiter = pthread_self();
	sigaction(WAKE_SIGNAL, &(struct sigaction){ .sa_handler = on_wake_signal }, NULL);
	pthread_create(&watcher, NULL, watch_reader, &waiter);
}

/* Exits as if a write had hit a broken pipe. */
void die_of_broken_pipe(void)
{
	raise(SIGPIPE);
	fail("cannot write the output: %s", strerror(EPIPE));
}

/* Uses a single write, so that lines stay whole when several gets append to one file. */
void write_line(const void *bytes, size_t size, char terminator)
{
	struct iovec parts[] = { { (void *)bytes, size }, { &terminator, 1 } };
	size_t done;

	do {
		ssize_t written = TEMP_FAILURE_RETRY(writev(STDOUT_FILENO, parts, 2));

		if (written < 0)
			fail("cannot write the output: %s", strerror(errno));
		done = (size_t)written;
		if (done <= parts->iov_len)
			*parts = (struct iovec){ (char *)parts->iov_base + done, parts->iov_len - done };
		else
			return;
	} while (true);
}
