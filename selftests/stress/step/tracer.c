// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/objects.h"
#include "tracer.h"

#ifdef __x86_64__
#define CAN_LEAP	true
#define IP_REGISTER	offsetof(struct user, regs.rip)
#else
#define CAN_LEAP	false
#define IP_REGISTER	0
#endif
#define BREAKPOINT	0xcc

/* Reads /proc, since inspecting the object would make the module read the word before the victim dies. */
static bool is_asleep(pid_t pid)
{
	char path[32], stat[128] = "";
	int fd;

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	fd = open(path, O_RDONLY);
	must(fd >= 0 && read(fd, stat, sizeof(stat) - 1) > 0);
	close(fd);
	return strstr(stat, ") S ");
}

enum tracee tracee_await(pid_t pid, bool or_sleeps)
{
	const struct timespec moment = { .tv_nsec = 1000000 };
	uint64_t limit = monsync_after_ms(PATIENCE_MS);
	sigset_t child;
	int status;

	sigemptyset(&child);
	sigaddset(&child, SIGCHLD);
	while (waitpid(pid, &status, WNOHANG) != pid) {
		if (sigtimedwait(&child, NULL, &moment) > 0)
			continue;
		if (or_sleeps && is_asleep(pid))
			return ASLEEP;
		if (monsync_after_ms(0) > limit)
			return LOST;
	}
	if (WIFSTOPPED(status) && (WSTOPSIG(status) == SIGTRAP || WSTOPSIG(status) == SIGSTOP))
		return STOPPED;
	return LOST;
}

uintptr_t tracee_address(pid_t pid)
{
	return CAN_LEAP ? ptrace(PTRACE_PEEKUSER, pid, IP_REGISTER, 0) : 0;
}

bool tracee_leap(pid_t pid, uintptr_t address, bool may_sleep)
{
	long code = ptrace(PTRACE_PEEKTEXT, pid, address, 0);

	must(!ptrace(PTRACE_POKETEXT, pid, address, (code & ~0xffL) | BREAKPOINT));
	must(!ptrace(PTRACE_CONT, pid, 0, 0));
	if (tracee_await(pid, may_sleep) != STOPPED || tracee_address(pid) != address + 1)
		return false;
	must(!ptrace(PTRACE_POKETEXT, pid, address, code));
	must(!ptrace(PTRACE_POKEUSER, pid, IP_REGISTER, address));
	return true;
}
