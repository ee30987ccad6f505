// SPDX-License-Identifier: MIT
/* Workloads in which processes compete or cooperate. */
#include <stdio.h>

#include "bench.h"

enum { NOT_EMPTY, NOT_FULL };
enum { GO, ALL_BACK };

/* Arithmetic that the compiler can neither drop nor move the data's accesses across. */
static void toil(long steps)
{
	uint32_t x = 1;

	while (steps--) {
		x = x * 1664525 + 1013904223;
		__asm__ volatile("" : "+r"(x) : : "memory");
	}
}

/* The count comes out short if two are ever inside together. */
static void section(long steps)
{
	long count = shared->count;

	toil(steps);
	shared->count = count + 1;
}

static void add_rounds(long rounds)
{
	__atomic_add_fetch(&shared->rounds, rounds, __ATOMIC_RELAXED);
}

/* size is the steps of work inside; four times as many are done outside. */
static void sections_work(const struct side *side, int who, int workers, long n)
{
	for (n = 0; !shared->stop; n++) {
		side->lock->enter();
		section(side->size);
		side->lock->leave();
		toil(4 * side->size);
	}
	add_rounds(n);
}

static long each_counted(const struct side *side, int workers, long n)
{
	long rounds = side->workload->open_ended ? shared->rounds : workers * n;

	check(rounds && shared->count == rounds);
	return rounds;
}

const struct workload sections = {
	.work = sections_work, .open_ended = true, .tally = each_counted
};

#define WRITE_EVERY 20

static void reads_work(const struct side *side, int who, int workers, long n)
{
	for (n = 0; !shared->stop; n++) {
		for (int i = 1; i < WRITE_EVERY; i++) {
			side->lock->read_lock();
			check(shared->count == shared->copy);
			side->lock->leave();
		}
		side->lock->enter();
		shared->count++;
		shared->copy++;
		side->lock->leave();
	}
	add_rounds(n);
}

static long reads_tally(const struct side *side, int workers, long n)
{
	return each_counted(side, workers, n) * WRITE_EVERY;
}

const struct workload mostly_reads = {
	.work = reads_work, .open_ended = true, .tally = reads_tally
};

static void ping_pong_work(const struct side *side, int who, int workers, long n)
{
	while (n--) {
		side->lock->enter();
		while (shared->turn != who)
			side->lock->wait(who);
		check(shared->count++ % 2 == who);
		shared->turn = !who;
		side->lock->signal_and_go(!who);
	}
}

const struct workload ping_pong = { .work = ping_pong_work, .tally = each_counted };

static void produce(const struct lock *lock, long item)
{
	lock->enter();
	while (shared->head - shared->tail == NR_SLOTS)
		lock->wait(NOT_FULL);
	shared->slots[shared->head++ % NR_SLOTS] = item;
	lock->signal_and_go(NOT_EMPTY);
}

static void consume(const struct lock *lock)
{
	lock->enter();
	while (shared->head == shared->tail)
		lock->wait(NOT_EMPTY);
	shared->sum += shared->slots[shared->tail++ % NR_SLOTS];
	lock->signal_and_go(NOT_FULL);
}

static void buffer_work(const struct side *side, int who, int workers, long n)
{
	for (long item = 1; item <= n; item++) {
		if (who % 2)
			produce(side->lock, item);
		else
			consume(side->lock);
	}
}

static long buffer_tally(const struct side *side, int workers, long n)
{
	check(shared->sum == workers / 2 * (n * (n + 1) / 2));
	return workers / 2 * n;
}

const struct workload buffer = { .work = buffer_work, .tally = buffer_tally };

static void call_round(const struct lock *lock, int waiters)
{
	lock->enter();
	while (shared->waiting < waiters)
		lock->wait(ALL_BACK);
	shared->waiting = 0;
	shared->turn++;
	lock->broadcast_and_go(GO);
}

static void answer_round(const struct lock *lock, int waiters, long round)
{
	lock->enter();
	if (++shared->waiting == waiters) {
		lock->signal_and_go(ALL_BACK);
		lock->enter();
	}
	while (shared->turn == round)
		lock->wait(GO);
	shared->count++;
	lock->leave();
}

static void broadcasts_work(const struct side *side, int who, int workers, long n)
{
	for (long round = 0; round < n; round++) {
		if (who)
			answer_round(side->lock, workers - 1, round);
		else
			call_round(side->lock, workers - 1);
	}
}

static long broadcasts_tally(const struct side *side, int workers, long n)
{
	return each_counted(side, workers - 1, n) / (workers - 1);
}

const struct workload broadcasts = { .work = broadcasts_work, .tally = broadcasts_tally };

#define NR_WAITS 400000

static double *waits;

static void timed_work(const struct side *side, int who, int workers, long n)
{
	for (long i = 0; i < n; i++) {
		uint64_t start = now_ns();

		side->lock->enter();
		waits[who * n + i] = (double)(now_ns() - start);
		section(side->size);
		side->lock->leave();
		toil(4 * side->size);
	}
}

static void print_waits(const char *name, const struct lock *lock, int workers, int runs)
{
	static const struct workload timed = { .work = timed_work, .tally = each_counted };
	double worst[runs], tail[runs];

	for (int i = 0; i < runs; i++) {
		run(&(struct side){ &timed, lock, REAL_WORK }, workers, NR_WAITS / workers);
		median(waits, NR_WAITS);
		tail[i] = waits[NR_WAITS - NR_WAITS / 1000] / 1000;
		worst[i] = waits[NR_WAITS - 1] / 1000;
	}
	printf("| %s, %d processes | %.0f | %.0f |\n", name, workers, median(tail, runs),
	       median(worst, runs));
}

void report_waits(int runs)
{
	waits = map_shared(NR_WAITS * sizeof(*waits));
	puts("\n| Wait to enter, with real work | 99.9th percentile, us | Worst, us |");
	puts("| --- | ---: | ---: |");
	for (int workers = 4; workers <= 16; workers *= 4) {
		print_waits("monitor", &our_mesa, workers, runs);
		print_waits("robust mutex", &robust_mutex, workers, runs);
	}
}
