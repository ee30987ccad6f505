// SPDX-License-Identifier: MIT
/* The supervisor's side of the workers: it keeps a worker running in every slot. */
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "storm.h"

static int ledger_fd;
static pid_t pids[NR_SLOTS];
static uint64_t stopped;

static uint64_t bit(unsigned int slot)
{
	return UINT64_C(1) << slot;
}

static bool is_fatal(int sig)
{
	return sig == SIGKILL || sig == SIGQUIT;
}

static void spawn(unsigned int slot)
{
	ledger->slots[slot].state = WORKING;
	ledger->slots[slot].begun = false;
	ledger->slots[slot].seed = random_bits();
	pids[slot] = fork();
	must(pids[slot] >= 0);
	if (!pids[slot])
		worker_main(slot, ledger_fd);
}

void crew_hire(int fd)
{
	/* With a limit of one byte, the kernel starts a dump but writes no core, not even to a pipe. */
	must(!setrlimit(RLIMIT_CORE, &(struct rlimit){ 1, 1 }));
	signal(SIGQUIT, SIG_DFL);
	ledger_fd = fd;
	must(!prctl(PR_SET_CHILD_SUBREAPER, 1));
	mask_handlers(SIG_BLOCK);
	for (unsigned int slot = 0; slot < NR_SLOTS; slot++)
		spawn(slot);
}

static void replace(unsigned int slot, int status)
{
	bool killed = WIFSIGNALED(status) && ledger->doomed & bit(slot);

	check(!status || (killed && is_fatal(WTERMSIG(status))), "worker %d ended with status %#x",
	      pids[slot], status);
	ledger->tallies[KILLED] += killed;
	ledger->tallies[CRASHED] += killed && WTERMSIG(status) == SIGQUIT;
	ledger->borrowers &= ~bit(slot);
	ledger->epoch++;
	ledger->doomed &= ~bit(slot);
	stopped &= ~bit(slot);
	spawn(slot);
}

/* The orphans of dead workers come here too. */
void crew_replace_dead(void)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WNOHANG)) > 0)
		for (unsigned int slot = 0; slot < NR_SLOTS; slot++)
			if (pids[slot] == pid)
				replace(slot, status);
	check(!ledger->failed, "a worker failed");
}

/* Spares a worker that has not yet acted, since its death would prove nothing. */
void crew_signal(unsigned int slot, int sig)
{
	if (!ledger->slots[slot].begun || ledger->doomed & bit(slot))
		return;
	if (is_fatal(sig))
		ledger->doomed |= bit(slot);
	if (sig == SIGSTOP)
		stopped |= bit(slot);
	must(!kill(pids[slot], sig));
}

void crew_stop_process(pid_t pid)
{
	for (unsigned int slot = 0; slot < NR_SLOTS; slot++)
		if (pids[slot] == pid)
			crew_signal(slot, SIGSTOP);
}

void crew_continue(void)
{
	for (; stopped; stopped &= stopped - 1)
		must(!kill(pids[__builtin_ctzll(stopped)], SIGCONT));
}

void crew_show(void)
{
	printf("# round %u: hazards %#x, objects %#x, shelves %u and %u, mail %d to %d\n",
	       ledger->round, ledger->hazards, ledger->focus, ledger->shelves[0],
	       ledger->shelves[1], ledger->least_mail, ledger->most_mail);
	for (unsigned int slot = 0; slot < NR_SLOTS; slot++)
		if (ledger->slots[slot].state != PARKED)
			printf("# slot %u: pid %d, state %u\n", slot, pids[slot],
			       ledger->slots[slot].state);
	for (enum object o = 0; o < NR_OBJECTS; o++)
		show_object(object_names[o], handle_of(o));
}

void crew_dismiss(void)
{
	for (unsigned int slot = 0; slot < NR_SLOTS; slot++)
		must(!kill(pids[slot], SIGKILL));
	while (wait(NULL) > 0)
		;
}
