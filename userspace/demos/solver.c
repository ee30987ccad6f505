// SPDX-License-Identifier: MIT
/*
 * Four ranks compute how heat spreads along a rod, in lock step. One is killed in the middle of a
 * step, when it holds no lock and is not at the barrier. With a pthread barrier the others would wait
 * for ever. Here they are told, and go on once a replacement has joined.
 *
 * A step reads one copy of the rod and writes the other, so repeating a step does no harm.
 */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>

#include "support/demo.h"

#define RANKS		4
#define CELLS		64
#define STEPS		500
#define FATAL_STEP	200
#define VICTIM		2

/* The barrier's data. The cells at the two ends keep their temperatures. */
static struct rod {
	int step;
	double copies[2][CELLS + 2];
} *rod;

static struct monsync *barrier;
static bool is_doomed;

static void compute(struct rod *r, int step, int first, int end)
{
	const double *old = r->copies[step % 2];

	for (int i = first; i < end; i++) {
		r->copies[(step + 1) % 2][i] = (old[i - 1] + old[i] + old[i + 1]) / 3;
		if (is_doomed && step == FATAL_STEP && i == (first + end) / 2) {
			say("is killed half-way through step %d", step);
			raise(SIGKILL);
		}
	}
}

/* As monsync_barrier_wait(). Any rank may reset the barrier: each of the others still hears of the loss. */
static int meet(void)
{
	int result = monsync_barrier_wait(barrier, MONSYNC_FOREVER);

	if (result != -ECONNRESET)
		return must(result);
	say("hears that a rank is lost, and will begin the step again");
	must(monsync_barrier_reset(barrier));
	return result;
}

/* After a loss, every rank goes back to the first of the two waits. */
static void rank(void)
{
	const int share = CELLS / RANKS, first = 1 + (me - 1) * share;
	int step;

	for (;;) {
		if (meet() < 0)
			continue;
		step = rod->step;
		if (step == STEPS)
			break;
		compute(rod, step, first, first + share);
		if (meet() == MONSYNC_BARRIER_LAST)
			rod->step = step + 1;
	}
	must(monsync_resign(barrier));
}

static void doomed_rank(void)
{
	is_doomed = true;
	rank();
}

int main(void)
{
	struct monsync_attr attr = { .count = RANKS, .data_size = sizeof(*rod) };
	struct rod alone = { .copies = { { 100 }, { 100 } } };
	int status;

	introduce("Four ranks compute the heat in a rod of 64 cells, and meet at a barrier twice in\n"
		  "each of 500 steps. One is killed and replaced.\n");
	created(monsync_barrier_open(&barrier, NULL, 0, &attr));
	rod = monsync_data(barrier, NULL);
	*rod = alone;

	for (int i = 1; i <= RANKS; i++)
		if (i != VICTIM)
			spawn("rank", rank, i);
	check(waitpid(spawn("rank", doomed_rank, VICTIM), &status, 0) > 0 && status == SIGKILL, "the rank lived");
	say("starts a new rank %d", VICTIM);
	spawn("rank", rank, VICTIM);
	join_all();

	for (int step = 0; step < STEPS; step++)
		compute(&alone, step, 1, CELLS + 1);
	check(!memcmp(rod->copies, alone.copies, sizeof(alone.copies)), "the result is wrong");
	conclude("the result is exactly what one process computes alone.");
}
