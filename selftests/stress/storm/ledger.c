// SPDX-License-Identifier: MIT
/* What the supervisor and the workers share: the ledger, random numbers, and failure reports. */
#include <limits.h>
#include <linux/futex.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "storm.h"

struct ledger *ledger;

const char *const object_names[] = {
	"storm.monitor", "storm.rwlock", "storm.pool", "storm.mailbox"
};

static __thread uint64_t random_state;

void ledger_map(int fd)
{
	ledger = mmap(NULL, sizeof(*ledger), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	must(ledger != MAP_FAILED);
}

int ledger_create(void)
{
	int fd = memfd_create("ledger", 0);

	must(fd >= 0 && !ftruncate(fd, sizeof(*ledger)));
	ledger_map(fd);
	return fd;
}

/* Sleeps for as long as @word is @value. */
void futex_sleep(_Atomic uint32_t *word, uint32_t value)
{
	while (*word == value)
		syscall(SYS_futex, word, FUTEX_WAIT, value, NULL);
}

void futex_set(_Atomic uint32_t *word, uint32_t value)
{
	*word = value;
	syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX);
}

void seed_random(uint64_t seed)
{
	random_state = seed;
}

/* SplitMix64, for which any seed is a good one. */
uint64_t random_bits(void)
{
	uint64_t z = random_state += 0x9e3779b97f4a7c15;

	z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
	z = (z ^ z >> 27) * 0x94d049bb133111eb;
	return z ^ z >> 31;
}

unsigned int random_below(unsigned int limit)
{
	return random_bits() % limit;
}

bool one_in(unsigned int n)
{
	return !random_below(n);
}

/* One time in @n, if this round has @hazard and the calm has not begun. */
bool now_and_then(enum hazard hazard, unsigned int n)
{
	return ledger->hazards & hazard && !ledger->calm && one_in(n);
}

/* A worker keeps what it holds, for the supervisor to show. */
void fail(const char *format, ...)
{
	char text[200];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	if (!ledger->failed)
		dprintf(STDOUT_FILENO, "# pid %d, tid %d: %s\n", getpid(), gettid(), text);
	ledger->failed = true;
	if (getpid() == getpgrp()) {
		crew_show();
		_exit(1);
	}
	for (;;)
		pause();
}
