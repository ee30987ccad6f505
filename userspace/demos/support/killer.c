// SPDX-License-Identifier: MIT
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/wait.h>
#include <unistd.h>

#include "killer.h"

#define MAX_WORKERS	8
#define DEFAULT_KILLS	11
#define MAX_KILLS	100000

static struct worker {
	const char *role;
	void (*body)(void);
	int id;
	pid_t pid;
} workers[MAX_WORKERS];

static uint64_t random_below(uint64_t limit)
{
	uint64_t bits;

	check(getrandom(&bits, sizeof(bits), 0) == sizeof(bits), "getrandom: %m");
	return bits % limit;
}

static int nr_workers, last_id;

/*
 * A worker stops when it reaches this update or a later one, so the job cannot end before the last
 * kill.
 */
static atomic_size_t *breakpoint;

int parse_kills(const char *text)
{
	char *end;
	long kills = text ? strtol(text, &end, 10) : DEFAULT_KILLS;

	check(!text || (end != text && !*end && kills >= 0 && kills <= MAX_KILLS),
	      "KILLS must be a number from 0 to %d, not '%s'", MAX_KILLS, text);
	return kills;
}

void add_worker(const char *role, void (*body)(void))
{
	check(nr_workers < MAX_WORKERS, "too many workers");
	workers[nr_workers++] = (struct worker){ .role = role, .body = body };
}

void kill_point(size_t update)
{
	while (update >= *breakpoint)
		raise(SIGSTOP);
}

static void start(struct worker *worker)
{
	worker->id = ++last_id;
	worker->pid = spawn(worker->role, worker->body, worker->id);
}

/* Picks a random update for this kill. Each kill has its own equal share of the updates. */
static void set_breakpoint(const struct job *job, int kill)
{
	uint64_t at = (uint64_t)kill * job->updates + random_below(job->updates ?: 1);

	*breakpoint = kill < job->kills ? at / job->kills : SIZE_MAX;
}

static struct worker *await_breakpoint(void)
{
	int status, i = 0;
	pid_t pid = waitpid(-1, &status, WUNTRACED);

	check(pid > 0 && WIFSTOPPED(status), "a worker ended by itself");
	while (workers[i].pid != pid)
		i++;
	return &workers[i];
}

static const char *describe_worker(const struct job *job, const struct worker *worker)
{
	struct monsync_party party;
	static char words[64];

	if (job->describe_worker)
		return job->describe_worker(worker->pid);
	party = party_of(job->obj, worker->pid);
	if (party.state == MONSYNC_ON_CONDITION)
		return job->waits_for[party.cond];
	snprintf(words, sizeof(words), "%s %s",
		 party.state == MONSYNC_HOLDING ? "inside" :
		 party.state == MONSYNC_QUEUED ? "waiting for" : "outside", job->noun);
	return words;
}

static void replace(const struct job *job, struct worker *victim, int kill, const char *how)
{
	printf("kill %d: %s %d, %s %s; %s %d takes over\n", kill + 1, victim->role, victim->id,
	       how, describe_worker(job, victim), victim->role, last_id + 1);
	kill_and_join(victim->pid);
	start(victim);
}

static void kill_any_worker(const struct job *job, int kill)
{
	struct worker *victim = &workers[random_below(nr_workers)];

	usleep(random_below(1000));
	replace(job, victim, kill, "last seen");
}

int kill_at_random(const struct job *job)
{
	int kills = job->updates ? job->kills : 0;

	breakpoint = shared(sizeof(*breakpoint));
	set_breakpoint(job, 0);
	for (int i = 0; i < nr_workers; i++)
		start(&workers[i]);

	for (int i = 0; i < kills; i++) {
		struct worker *stopped = await_breakpoint();

		set_breakpoint(job, i + 1);
		if ((kills - i) % 2) {
			replace(job, stopped, i, "in mid-update");
		} else {
			kill(stopped->pid, SIGCONT);
			kill_any_worker(job, i);
		}
	}
	return kills;
}

void kill_workers(void)
{
	for (int i = 0; i < nr_workers; i++)
		kill_and_join(workers[i].pid);
}

/* If updates run concurrently, several workers may have stopped at the last breakpoint. */
void await_workers(void)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WUNTRACED)) > 0)
		check(WIFSTOPPED(status) ? !kill(pid, SIGCONT) : !status, "a worker failed");
}
