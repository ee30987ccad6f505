// SPDX-License-Identifier: MIT
#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "case.h"
#include "support/objects.h"

static pid_t running;
static atomic_uint *number;	/* of the last case, in any process that runs some */

uint64_t setting(const char *name, uint64_t fallback)
{
	const char *text = getenv(name);
	uint64_t value;
	char *end;

	if (!text || !*text)
		return fallback;
	errno = 0;
	value = strtoull(text, &end, 10);
	if (!isdigit((unsigned char)*text) || *end || errno) {
		printf("Bail out! %s must be a whole number, not '%s'\n", name, text);
		exit(2);
	}
	return value;
}

/* A case has a process group of its own, which Ctrl-C does not reach. */
static void interrupted(int sig)
{
	if (running > 0)
		kill(-running, SIGKILL);
	_exit(128 + sig);
}

void plan_cases(unsigned int count)
{
	if (!count) {
		printf("Bail out! No case has that name\n");
		exit(2);
	}
	number = shared_memory(sizeof(*number));
	setvbuf(stdout, NULL, _IOLBF, 0);
	signal(SIGINT, interrupted);
	signal(SIGTERM, interrupted);
	printf("TAP version 13\n1..%u\n", count);
}

bool run_case(const char *name, void (*body)(const void *arg), const void *arg)
{
	int status;

	must(!prctl(PR_SET_CHILD_SUBREAPER, 1));
	running = fork();
	must(running >= 0);
	if (!running) {
		must(!setpgid(0, 0));
		body(arg);
		_exit(0);
	}
	must(waitpid(running, &status, 0) == running);
	kill(-running, SIGKILL);
	while (wait(NULL) > 0)
		;
	running = 0;
	printf("%s %u %s\n", status ? "not ok" : "ok", ++*number, name);
	return !status;
}

static void show_party(const struct monsync_party *party)
{
	static const char *const states[] = { "?", "holding", "urgent", "queued", "on condition" };
	static const char *const ops[] = {
		"?", "enter", "down", "borrow", "read", "write", "wait", "signal"
	};

	printf("#   pid %d, tid %d: %s, %s, n %u, condition %u, for %" PRIu64 " ms\n", party->pid,
	       party->tid, states[party->state], ops[party->op], party->n, party->cond,
	       party->waited_ns / 1000000);
}

void show_object(const char *label, struct monsync *obj)
{
	struct monsync_party parties[256];
	struct monsync_info info;

	must(!monsync_inspect(obj, &info, parties, ARRAY_SIZE(parties)));
	printf("# %s: flags %#x, value %u of %u, %s, %" PRIu64 " deaths, %" PRIu64 " deadlocks\n",
	       label, info.flags, info.value, info.max,
	       info.consistent ? "consistent" : "inconsistent", info.deaths, info.deadlocks);
	for (uint32_t i = 0; i < info.holders + info.waiters; i++)
		show_party(&parties[i]);
}
