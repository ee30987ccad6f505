// SPDX-License-Identifier: MIT
/*
 * A storm at a barrier. Its parties time out, resign, and enroll in a monitor, while they are killed,
 * stopped and interrupted. After each kill, rounds must go on being completed, no party may get ahead
 * of another, and only the killed may be reported as lost.
 */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "storm.h"

#define PARTIES 5

enum membership { OUT, UNSURE, IN };

static struct {
	_Atomic uint64_t kills_begun, kills_done, rounds, losses_heard;
	_Atomic uint64_t waits[PARTIES];
	_Atomic enum membership in_monitor[PARTIES];
} *board;

static struct monsync *barrier, *monitor;
static pid_t pids[PARTIES];

static void ignore(int sig __attribute__((unused)))
{
}

static void change_membership(unsigned int me)
{
	enum membership was = board->in_monitor[me];

	board->in_monitor[me] = UNSURE;
	must(perform(me % 2, CALL(was == IN ? RESIGN : ENROLL, monitor)) >= 0);
	board->in_monitor[me] = was == IN ? OUT : IN;
}

/* Returns false after a loss. A wait that succeeds shows that every earlier loss has been heard of. */
static bool meet(unsigned int me)
{
	static uint64_t kills_heard;
	uint64_t kills = board->kills_done;
	int result;

	board->waits[me]++;
	do {
		uint64_t deadline = one_in(4) ? monsync_after_ms(0) + random_below(300000) : MONSYNC_FOREVER;

		result = perform(me == PARTIES - 1 ? IOCTLS : LIBRARY, CALL(BARRIER_WAIT, barrier, 0, deadline));
	} while (result == -ETIMEDOUT || result == -EINTR);
	if (result == -ECONNRESET) {
		must(board->kills_begun > kills_heard && !monsync_barrier_reset(barrier));
		board->losses_heard++;
		return false;
	}
	must(result >= 0);
	kills_heard = kills;
	board->rounds += result == MONSYNC_BARRIER_LAST;
	return true;
}

static _Noreturn void be_party(unsigned int me)
{
	uint64_t before[PARTIES];

	must(!prctl(PR_SET_PDEATHSIG, SIGKILL));
	for (;;) {
		if (one_in(4))
			change_membership(me);
		if (one_in(16))
			monsync_resign(barrier);
		for (int i = 0; i < PARTIES; i++)
			before[i] = board->waits[i];
		if (!meet(me) || !meet(me))
			continue;
		for (int i = 0; i < PARTIES; i++)
			must(board->waits[i] != before[i]);
	}
}

static void start_party(unsigned int slot)
{
	uint64_t seed = random_bits();

	board->in_monitor[slot] = OUT;
	pids[slot] = fork();
	must(pids[slot] >= 0);
	if (pids[slot])
		return;
	seed_random(seed);
	be_party(slot);
}

static void kill_party(unsigned int slot)
{
	struct monsync_member members[PARTIES];
	int count, status, lost = 0;

	board->kills_begun++;
	must(!kill(pids[slot], SIGKILL) && waitpid(pids[slot], &status, 0) == pids[slot] && status == SIGKILL);
	board->kills_done++;
	count = monsync_members(monitor, members, PARTIES);
	for (int i = 0; i < count && i < PARTIES; i++)
		must(!members[i].lost || members[i].pid == pids[slot]);
	for (uint32_t number; monsync_lost(monitor, &number, 1); lost++)
		must(!monsync_forget(monitor, number));
	must(lost ? board->in_monitor[slot] != OUT : board->in_monitor[slot] != IN);
}

static void await_rounds(uint64_t count)
{
	uint64_t goal = board->rounds + count;

	if (!eventually(board->rounds >= goal))
		show_object("barrier", barrier);
	must(board->rounds >= goal);
}

void run_barrier_storm(const void *arg)
{
	const struct storm *storm = arg;

	seed_random(storm->seed);
	board = shared_memory(sizeof(*board));
	barrier = new_barrier(PARTIES);
	monitor = new_monitor(0);
	must(!sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = ignore }, NULL));
	for (unsigned int slot = 0; slot < PARTIES; slot++)
		start_party(slot);
	for (uint64_t kills = 0; kills < storm->kills; kills++) {
		unsigned int victim = random_below(PARTIES), other = (victim + 1 + random_below(PARTIES - 1)) % PARTIES;

		usleep(random_below(1000));
		must(!kill(pids[other], one_in(2) ? SIGSTOP : SIGUSR1));
		kill_party(victim);
		start_party(victim);
		must(!kill(pids[other], SIGCONT));
		await_rounds(random_below(4));
	}
	await_rounds(10);
	for (unsigned int slot = 0; slot < PARTIES; slot++)
		kill_party(slot);
	must(board->losses_heard || storm->kills < 10);
	*storm->killed += storm->kills;
	printf("# %ju rounds, %ju losses heard of\n", (uintmax_t)board->rounds, (uintmax_t)board->losses_heard);
}
