// SPDX-License-Identifier: MIT
/* Narration, checks and processes. */
#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "demo.h"

int me;

static char speaker[32] = "main";
static pid_t main_pid;

static void give_up(int signo)
{
	static const char hung[] = "the demo hung\n";

	if (signo == SIGALRM)
		(void)!write(STDERR_FILENO, hung, sizeof(hung) - 1);
	_exit(1);
}

void introduce(const char *text)
{
	/* One write for each line, so that the lines of two processes never mix. */
	setvbuf(stdout, NULL, _IOLBF, 0);
	main_pid = getpid();
	signal(SIGUSR1, give_up);
	signal(SIGALRM, give_up);
	alarm(HANG_SECONDS);
	printf("%s\n", text);
}

static void print_line(FILE *stream, const char *prefix_format, const char *prefix,
		       const char *format, va_list args)
{
	fprintf(stream, prefix_format, prefix);
	vfprintf(stream, format, args);
	fputc('\n', stream);
}

void say(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_line(stdout, "  %-13s ", speaker, format, args);
	va_end(args);
}

void fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_line(stderr, "%s: ", program_invocation_short_name, format, args);
	va_end(args);
	if (main_pid)
		kill(main_pid, SIGUSR1);
	_exit(1);
}

void conclude(const char *format, ...)
{
	va_list args;

	join_all();
	va_start(args, format);
	print_line(stdout, "\n%s: ", "OK", format, args);
	va_end(args);
}

int must_succeed(int result, const char *call)
{
	check(result >= 0, "%s: %s", call, monsync_strerror(result));
	return result;
}

pid_t spawn(const char *role, void (*body)(void), int id)
{
	pid_t parent = getpid(), child = fork();

	check(child >= 0, "fork: %m");
	if (child)
		return child;

	/* However the demo ends, it leaves no process behind. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != parent)
		_exit(1);
	snprintf(speaker, sizeof(speaker), id ? "%s %d" : "%s", role, id);
	prctl(PR_SET_NAME, speaker);
	me = id;
	body();
	_exit(0);
}

static bool reap(pid_t which, int expected)
{
	int status;
	pid_t child = waitpid(which, &status, 0);

	if (child < 0)
		return false;
	check(status == expected, "process %d ended with wait status %#x", child, status);
	return true;
}

void join(pid_t child)
{
	check(reap(child, 0), "waitpid: %m");
}

void join_all(void)
{
	while (reap(-1, 0))
		;
}

void kill_and_join(pid_t child)
{
	/* The wait status of a process that a signal has killed is that signal's number. */
	check(!kill(child, SIGKILL) && reap(child, SIGKILL), "kill: %m");
}

bool is_asleep(pid_t pid)
{
	char path[32], state;
	FILE *stat;

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	stat = fopen(path, "r");
	check(stat && fscanf(stat, "%*d (%*[^)]) %c", &state) == 1, "cannot read %s", path);
	fclose(stat);
	return state == 'S';
}

void *shared(size_t size)
{
	void *memory = mmap(NULL, size ?: 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
			    -1, 0);

	check(memory != MAP_FAILED, "cannot map %zu bytes: %m", size);
	return memory;
}
