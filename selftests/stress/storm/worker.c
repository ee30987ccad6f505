// SPDX-License-Identifier: MIT
/* A worker's main loop, and the ways in which a worker ends itself. */
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "storm.h"

unsigned int my_slot;
enum api my_api;

static int my_ledger_fd;
static bool has_partner;	/* a second thread is running */

/* A thread jumps here to end without releasing its holds. */
static __thread jmp_buf way_out;
static __thread bool is_partner;

void set_state(enum state state)
{
	ledger->slots[my_slot].state = state;
}

static void forget_tokens(void)
{
	ledger->borrowers &= ~(UINT64_C(1) << my_slot);
}

static _Noreturn void end_by_exit(void)
{
	ledger->tallies[EXITED]++;
	forget_tokens();
	_exit(0);
}

static _Noreturn void end_by_crash(void)
{
	forget_tokens();
	ledger->doomed |= UINT64_C(1) << my_slot;
	raise(SIGQUIT);
	fail("SIGQUIT did not end the worker");
}

/* The inherited descriptors stay open, and the others close. */
static _Noreturn void end_by_exec(void)
{
	char slot[16], fd[16];

	snprintf(slot, sizeof(slot), "%u", my_slot);
	snprintf(fd, sizeof(fd), "%d", my_ledger_fd);
	ledger->tallies[EXECED]++;
	ledger->slots[my_slot].seed = random_bits();
	forget_tokens();
	mask_handlers(SIG_BLOCK);
	execl("/proc/self/exe", "storm_test", "--worker", slot, fd, NULL);
	fail("exec: %m");
}

static _Noreturn void drop_handles(void)
{
	bool on_purpose = one_in(2);

	dismiss_helper();
	ledger->tallies[on_purpose ? CLOSED : FILES_LOST]++;
	forget_tokens();
	if (on_purpose)
		close_handles();
	else
		lose_descriptors();
	longjmp(way_out, 1);
}

static _Noreturn void end_thread(void)
{
	dismiss_helper();
	ledger->tallies[THREADS_ENDED]++;
	longjmp(way_out, 1);
}

/* The child holds nothing, and keeps the descriptors open until the round is over. */
static void fork_bystander(void)
{
	static const enum op releases[] = { LEAVE, UNLOCK, GIVE_BACK };
	uint32_t round = ledger->round;
	pid_t pid = fork();

	must(pid >= 0);
	if (pid)
		return;
	ledger->tallies[FORKED]++;
	for (enum object o = is_slots(MONITOR); o <= POOL; o++)
		check(call(releases[o], o, 1) == -EPERM, "a child had a hold on %s",
		      object_names[o]);
	check_priority();
	futex_sleep(&ledger->round, round);
	_exit(0);
}

/* Its copies of the descriptors go, one way or the other, and every hold must stay. */
static void unshare_files(void)
{
	must(!unshare(CLONE_FILES));
	if (one_in(2))
		closefrom(STDERR_FILENO + 1);
	ledger->tallies[UNSHARED]++;
}

/* Passes the time while holding something. It may not return. */
void dawdle(void)
{
	if (is_partner && !holds_as_process && now_and_then(SUICIDES, 2))
		end_thread();
	if (can_drop_handles() && !has_partner && now_and_then(SUICIDES, 20))
		drop_handles();
	if (now_and_then(SUICIDES, 120))
		(one_in(2) ? end_by_exit : end_by_crash)();
	if (now_and_then(SUICIDES, 250))
		end_by_exec();
	if (now_and_then(FORKS, 200))
		fork_bystander();
	if (now_and_then(UNSHARES, 200))
		in_another_thread(unshare_files);
	if (ledger->hazards & DEADLOCKS || one_in(has_policy(MONITOR, MONSYNC_PRIORITY) ? 4 : 64))
		usleep(50);
	else if (one_in(16))
		sched_yield();
}

struct partner_work {
	void (*act)(void);
	uint64_t seed;
	unsigned int lock;
	pid_t tid;
};

static void *be_partner(void *arg)
{
	struct partner_work *work = arg;

	work->tid = gettid();
	is_partner = true;
	my_lock = work->lock;
	seed_random(work->seed);
	if (!setjmp(way_out))
		work->act();
	return NULL;
}

static void with_partner(void (*its_act)(void), void (*my_act)(void))
{
	struct partner_work work = { its_act, random_bits(), my_lock, 0 };
	pthread_t partner;

	must(!pthread_create(&partner, NULL, be_partner, &work));
	if (my_act)
		my_act();
	must(!pthread_join(partner, NULL));
	/*
	 * A join returns before the thread has closed its own file table, whose descriptors are duplicates.
	 * The caller may be boosted above that thread, so a yield would not let it run.
	 */
	must(its_act != unshare_files || eventually(tgkill(getpid(), work.tid, 0)));
}

void in_another_thread(void (*act)(void))
{
	with_partner(act, NULL);
}

/* The two threads share their handles. @act must keep to the locks: tokens are counted by slot. */
void in_two_threads(void (*act)(void))
{
	handle_of(MONITOR);
	handle_of(RWLOCK);
	has_partner = true;
	with_partner(act, act);
	has_partner = false;
}

static void on_signal(int sig)
{
	(void)sig;
}

/* The signals start out blocked, so that none arrives before its handler, even across an exec. */
static void catch_signals(void)
{
	struct sigaction action = { .sa_handler = on_signal };

	must(!sigaction(SIGUSR1, &action, NULL));
	action.sa_flags = SA_RESTART;
	must(!sigaction(SIGUSR2, &action, NULL));
	signal(SIGCHLD, SIG_IGN);
	mask_handlers(SIG_UNBLOCK);
}

void mask_handlers(int how)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGUSR1);
	sigaddset(&set, SIGUSR2);
	must(!pthread_sigmask(how, &set, NULL));
}

void worker_main(unsigned int slot, int ledger_fd)
{
	my_slot = slot;
	my_api = slot % 4 == 3 ? IOCTLS : LIBRARY;
	my_ledger_fd = ledger_fd;
	seed_random(ledger->slots[slot].seed);
	choose_handles();
	take_priority();
	catch_signals();

	setjmp(way_out);
	for (;;) {
		struct slot *me = &ledger->slots[my_slot];

		me->state = ledger->calm ? PARKED : WORKING;
		futex_sleep(&me->state, PARKED);
		me->begun = true;
		act();
		ledger->tallies[ACTS]++;
	}
}

/* @argv is the slot and the ledger's descriptor. */
void worker_after_exec(char **argv)
{
	ledger_map(atoi(argv[1]));
	worker_main(atoi(argv[0]), atoi(argv[1]));
}
