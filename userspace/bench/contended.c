// SPDX-License-Identifier: MIT
/* Workloads in which processes compete for a lock, or take turns. */
#include "bench.h"

#define WRITE_EVERY 20

enum { GO, ALL_BACK };

/* size is the steps of work inside; four times as many are done outside. */
static void sections_work(const struct side *side, struct worker *me)
{
	do {
		long count;

		side->lock->enter();
		count = shared->count;
		burn_cpu(side->size);
		shared->count = count + 1;
		side->lock->leave();
		burn_cpu(4 * side->size);
		end_round(me);
	} while (!shared->stop);
}

/* The count comes out short if two were ever inside together. */
static long each_counted(long rounds, int workers)
{
	check(shared->count == rounds);
	return rounds;
}

const struct workload sections = { .work = sections_work, .tally = each_counted };

static void reads_work(const struct side *side, struct worker *me)
{
	do {
		for (int i = 1; i < WRITE_EVERY; i++) {
			side->lock->read_lock();
			check(shared->count == shared->copy);
			side->lock->leave();
			end_round(me);
		}
		side->lock->enter();
		shared->count++;
		shared->copy++;
		side->lock->leave();
		end_round(me);
	} while (!shared->stop);
}

static long reads_tally(long rounds, int workers)
{
	return each_counted(rounds / WRITE_EVERY, workers) * WRITE_EVERY;
}

const struct workload mostly_reads = { .work = reads_work, .tally = reads_tally };

/* Where workers wait for each other, one worker decides for all which round is the last. */
static void ping_pong_work(const struct side *side, struct worker *me)
{
	for (bool last = false; !last; end_round(me)) {
		side->lock->enter();
		while (shared->turn != me->who)
			side->lock->wait(me->who);
		check(shared->count++ % 2 == me->who);
		if (!me->who)
			shared->last_round = shared->stop;
		last = shared->last_round;
		shared->turn = !me->who;
		side->lock->signal_and_go(!me->who);
	}
}

const struct workload ping_pong = { .work = ping_pong_work, .tally = each_counted };

/* This and the next three return whether the round is the last. */
static bool open_gate(const struct lock *lock)
{
	bool last = shared->stop;

	shared->last_round = last;
	shared->waiting = 0;
	shared->turn++;
	shared->count++;
	lock->broadcast_and_go(GO);
	return last;
}

static bool pass_gate(const struct lock *lock, long round)
{
	bool last;

	while (shared->turn == round)
		lock->wait(GO);
	last = shared->last_round;
	shared->count++;
	lock->leave();
	return last;
}

static bool call_round(const struct lock *lock, int waiters)
{
	lock->enter();
	while (shared->waiting < waiters)
		lock->wait(ALL_BACK);
	return open_gate(lock);
}

static bool answer_round(const struct lock *lock, int waiters, long round)
{
	lock->enter();
	if (++shared->waiting == waiters) {
		lock->signal_and_go(ALL_BACK);
		lock->enter();
	}
	return pass_gate(lock, round);
}

static void broadcasts_work(const struct side *side, struct worker *me)
{
	for (bool last = false; !last; end_round(me))
		last = me->who ? answer_round(side->lock, me->of - 1, me->rounds) :
				 call_round(side->lock, me->of - 1);
}

static long whole_rounds(long rounds, int workers)
{
	check(shared->turn * workers == rounds);
	return each_counted(rounds, workers) / workers;
}

const struct workload broadcasts = { .work = broadcasts_work, .tally = whole_rounds };

static void barrier_work(const struct side *side, struct worker *me)
{
	for (bool last = false; !last; end_round(me)) {
		side->lock->enter();
		last = ++shared->waiting == me->of ? open_gate(side->lock) :
						     pass_gate(side->lock, me->rounds);
	}
}

const struct workload barrier = { .work = barrier_work, .tally = whole_rounds };
