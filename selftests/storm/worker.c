// SPDX-License-Identifier: MIT
/* A worker's life, and the ways in which it ends it. */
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
static struct monsync *inherited[NR_OBJECTS], *opened[NR_OBJECTS];
static bool opens_by_name;	/* and has never had to use an inherited handle */
static bool has_partner;	/* a second thread is running */

/* Where a thread goes when it walks out on its holds. */
static __thread jmp_buf way_out;
static __thread bool is_partner;

/* Once the names are unlinked, only inherited handles are to be had. */
struct monsync *handle_of(enum object o)
{
	if (!opened[o] && opens_by_name) {
		int err = monsync_open(&opened[o], object_names[o], 0);

		check(!err || err == -ENOENT, "open: %s", monsync_strerror(err));
		opens_by_name = !err;
	}
	if (!opened[o] && !inherited[o])
		must(!monsync_from_fd(&inherited[o], ledger->fds[o]));
	return opened[o] ?: inherited[o];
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

static _Noreturn void end_by_close(void)
{
	ledger->tallies[CLOSED]++;
	forget_tokens();
	for (enum object o = 0; o < NR_OBJECTS; o++) {
		monsync_close(opened[o]);
		opened[o] = NULL;
	}
	longjmp(way_out, 1);
}

static _Noreturn void end_thread(void)
{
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
	for (enum object o = 0; o <= POOL; o++)
		check(call(releases[o], o, 1) == -EPERM, "a child had a hold on %s",
		      object_names[o]);
	futex_sleep(&ledger->round, round);
	_exit(0);
}

/* Passes the time while holding something. It may not return. */
void dawdle(void)
{
	if (is_partner && now_and_then(SUICIDES, 2))
		end_thread();
	if (opens_by_name && !has_partner && now_and_then(SUICIDES, 30))
		end_by_close();
	if (now_and_then(SUICIDES, 150))
		end_by_exit();
	if (now_and_then(SUICIDES, 250))
		end_by_exec();
	if (now_and_then(FORKS, 200))
		fork_bystander();
	if (ledger->hazards & DEADLOCKS || one_in(64))
		usleep(50);
	else if (one_in(16))
		sched_yield();
}

struct errand {
	void (*act)(void);
	uint64_t seed;
};

static void *be_partner(void *arg)
{
	const struct errand *errand = arg;

	is_partner = true;
	seed_random(errand->seed);
	if (!setjmp(way_out))
		errand->act();
	return NULL;
}

/* The two share their handles. @act must keep to the locks: tokens are counted by slot. */
void in_two_threads(void (*act)(void))
{
	struct errand errand = { act, random_bits() };
	pthread_t partner;

	handle_of(MONITOR);
	handle_of(RWLOCK);
	has_partner = true;
	must(!pthread_create(&partner, NULL, be_partner, &errand));
	act();
	must(!pthread_join(partner, NULL));
	has_partner = false;
}

static void on_signal(int sig)
{
	(void)sig;
}

/* They come blocked, so that none arrives before its handler, even across an exec. */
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

void worker_main(unsigned int slot, int ledger_fd, struct monsync *const *handles)
{
	my_slot = slot;
	my_api = slot % 4 == 3 ? IOCTLS : LIBRARY;
	my_ledger_fd = ledger_fd;
	for (enum object o = 0; handles && o < NR_OBJECTS; o++)
		inherited[o] = handles[o];
	seed_random(ledger->slots[slot].seed);
	opens_by_name = one_in(3);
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
	worker_main(atoi(argv[0]), atoi(argv[1]), NULL);
}
