// SPDX-License-Identifier: MIT
#include <errno.h>
#include <sched.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "objects.h"
#include "puppet.h"

#define MAX_PUPPETS 512

/* Mapped before the first fork, so that every puppet sees every other. */
static struct puppet *puppets;
static int nr_puppets;
static __thread struct puppet *self;

static void take(sem_t *sem)
{
	while (sem_wait(sem))
		;
}

static bool take_patiently(sem_t *sem)
{
	struct timespec limit;

	clock_gettime(CLOCK_MONOTONIC, &limit);
	limit.tv_sec += PATIENCE_MS / 1000;
	while (sem_clockwait(sem, CLOCK_MONOTONIC, &limit))
		if (errno != EINTR)
			return false;
	return true;
}

static void handler(int sig __attribute__((unused)))
{
	int saved = errno;

	sem_post(&self->in_handler);
	take(&self->leave_handler);
	errno = saved;
}

/* A call with no operation ends the puppet. */
static void *obey(void *puppet)
{
	self = puppet;
	self->pid = getpid();
	self->tid = gettid();
	for (;;) {
		sem_post(&self->done);
		take(&self->go);
		if (!self->call.op)
			return NULL;
		self->result = perform(self->api, self->call);
	}
}

static struct puppet *puppet_new(const char *name, enum api api)
{
	struct sigaction interrupt = { .sa_handler = handler };
	struct sigaction restart = { .sa_handler = handler, .sa_flags = SA_RESTART };
	struct puppet *p;

	if (!puppets) {
		puppets = shared_memory(MAX_PUPPETS * sizeof(*puppets));
		sigaction(SIG_INTERRUPT, &interrupt, NULL);
		sigaction(SIG_RESTART, &restart, NULL);
	}
	must(nr_puppets < MAX_PUPPETS);
	p = &puppets[nr_puppets++];
	p->name = name;
	p->api = api;
	sem_init(&p->go, 1, 0);
	sem_init(&p->done, 1, 0);
	sem_init(&p->in_handler, 1, 0);
	sem_init(&p->leave_handler, 1, 0);
	return p;
}

static struct puppet *when_ready(struct puppet *p)
{
	must(take_patiently(&p->done));
	return p;
}

static void obey_if_child(struct puppet *p, pid_t pid)
{
	must(pid >= 0);
	if (pid)
		return;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	obey(p);
	_exit(0);
}

struct puppet *puppet_process(const char *name, enum api api)
{
	struct puppet *p = puppet_new(name, api);

	obey_if_child(p, fork());
	return when_ready(p);
}

struct puppet *puppet_thread(const char *name, enum api api)
{
	struct puppet *p = puppet_new(name, api);

	must(!pthread_create(&p->thread, NULL, obey, p));
	return when_ready(p);
}

static int spawn_thread(const struct call *call)
{
	return pthread_create(&puppets[call->n].thread, NULL, obey, &puppets[call->n]);
}

/* CLONE_PARENT makes the new process a child of the test, which reaps it, and lets it outlive the caller. */
static int spawn_child(const struct call *call)
{
	obey_if_child(&puppets[call->n], syscall(SYS_clone, CLONE_PARENT | SIGCHLD, 0, 0, 0, 0));
	return 0;
}

static struct puppet *spawn(struct puppet *parent, const char *name, typeof(spawn_child) *how)
{
	struct puppet *p = puppet_new(name, parent->api);

	must(DO(parent, FUNCTION, .n = p - puppets, .function = how) == 0);
	return when_ready(p);
}

struct puppet *puppet_thread_of(struct puppet *parent, const char *name)
{
	return spawn(parent, name, spawn_thread);
}

struct puppet *puppet_child_of(struct puppet *parent, const char *name)
{
	return spawn(parent, name, spawn_child);
}

void puppet_start(struct puppet *p, struct call call)
{
	if (call.items)
		call.items = memcpy(p->items, call.items, call.n * sizeof(*call.items));
	p->out = POISON;
	call.out = &p->out;
	p->call = call;
	sem_post(&p->go);
}

bool puppet_returned(struct puppet *p)
{
	int value;

	sem_getvalue(&p->done, &value);
	return value > 0;
}

int puppet_result(struct puppet *p)
{
	return take_patiently(&p->done) ? p->result : STILL_BLOCKED;
}

int puppet_do(struct puppet *p, struct call call)
{
	puppet_start(p, call);
	return puppet_result(p);
}

int close_handle(const struct call *call)
{
	monsync_close(call->obj);
	return 0;
}

int end_thread(const struct call *call __attribute__((unused)))
{
	return syscall(SYS_exit, 0);
}

void puppet_hold_in_handler(struct puppet *p, int sig)
{
	must(!tgkill(p->pid, p->tid, sig));
	must(take_patiently(&p->in_handler));
}

void puppet_leave_handler(struct puppet *p)
{
	sem_post(&p->leave_handler);
}

void puppet_signal(struct puppet *p, int sig)
{
	puppet_hold_in_handler(p, sig);
	puppet_leave_handler(p);
}

void puppet_stop(struct puppet *p)
{
	must(!kill(p->pid, SIGSTOP));
	must(waitpid(p->pid, NULL, WUNTRACED) == p->pid);
}

void puppet_continue(struct puppet *p)
{
	must(!kill(p->pid, SIGCONT));
}

static void reap(struct puppet *p)
{
	must(waitpid(p->pid, NULL, 0) == p->pid);
	puppet_find(p->pid, 0)->reaped = true;
}

void puppet_kill(struct puppet *p)
{
	must(p->pid != getpid() && !kill(p->pid, SIGKILL));
	reap(p);
}

static int join(const struct call *call)
{
	return pthread_join(puppets[call->n].thread, NULL);
}

void puppet_exit(struct puppet *p)
{
	puppet_start(p, CALL(0));
	if (p->tid == p->pid)
		reap(p);
	else if (p->pid == getpid())
		must(!pthread_join(p->thread, NULL));
	else
		must(!DO(puppet_find(p->pid, 0), FUNCTION, .n = p - puppets, .function = join));
}

void puppets_share_one_cpu(void)
{
	struct sched_param priority = { .sched_priority = 1 };
	cpu_set_t one;

	CPU_ZERO(&one);
	CPU_SET(sched_getcpu(), &one);
	must(!sched_setaffinity(0, sizeof(one), &one));
	must(!sched_setscheduler(0, SCHED_FIFO, &priority));
}

void puppets_end(void)
{
	for (struct puppet *p = puppets; p < puppets + nr_puppets; p++)
		if (p->pid && p->tid == p->pid && !p->reaped)
			puppet_kill(p);
}

struct puppet *puppet_find(pid_t pid, pid_t tid)
{
	for (int i = nr_puppets - 1; i >= 0; i--)
		if (puppets[i].pid == pid && puppets[i].tid == (tid ?: pid))
			return &puppets[i];
	return NULL;
}
