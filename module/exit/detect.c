// SPDX-License-Identifier: GPL-2.0
/*
 * Learning that a thread or a process has ended.
 *
 * The exit and exec tracepoints see every end, but can fire late: after a core dump, or after
 * gigabytes have been freed. So a third probe watches the delivery of a fatal signal, which comes
 * before both. A probe may not sleep, nor take a spinlock on PREEMPT_RT, so it only marks the task
 * and queues exit work (work.c) for the reaper.
 *
 * A process is only dying while its other threads may still write to the data. No hold of any of
 * its threads is released until the process is dead.
 *
 * Only an exiting thread can add a client to a dead task, and it ends that client at once.
 */
#include <linux/binfmts.h>
#include <linux/tracepoint.h>
#include <trace/events/sched.h>
#include <trace/events/signal.h>

#include "core/core.h"
#include "exit.h"

enum extent { THREAD_ALONE, PROCESS_DYING, PROCESS_DEAD };

/*
 * Wakes the first sleeper behind a dead task, which may outrank the reaper and can release the hold
 * itself. A probe cannot take the wait queue's lock on PREEMPT_RT, so this wakes the thread directly.
 * If that thread waits for something else by now, it only goes back to sleep.
 */
static void wake_held_up(const struct monsync_task *dead)
{
	struct monsync_task *thread = monsync_task_find(READ_ONCE(dead->held_up));

	if (!thread || !thread->tsk || READ_ONCE(thread->woken))
		return;
	WRITE_ONCE(thread->woken, true);
	wake_up_process(thread->tsk);
}

/*
 * The xchg() orders the caller's earlier accesses, including those in user space, before the store
 * to task->dead. It pairs with the barrier after the load of that flag in run_work(),
 * monsync_is_gone() and is_own_process_alive(). The accesses of the process's other threads are
 * ordered by their decrements of signal->live.
 */
static void declare_dead(struct monsync_task *task, int urgency)
{
	if (!task || xchg(&task->dead, true))
		return;
	/* Newer kernels can preempt a probe. Finish handing the task to the reaper first. */
	preempt_disable();
	wake_held_up(task);
	monsync_reaper_queue(&task->work, urgency);
	monsync_dead_add(&task->work);
	preempt_enable();
}

/*
 * Marks the calling thread as dead, and its process as @extent says. If the thread is real-time,
 * the exit work runs just above its priority, since it may stay on the CPU to dump core.
 */
static void note_caller_end(enum extent extent)
{
	struct monsync_task *thread, *process = NULL;
	unsigned int urgency = monsync_priority_of(current);

	rcu_read_lock();
	thread = monsync_task_find(current);
	if (thread)
		urgency = max(urgency, READ_ONCE(thread->boost));
	urgency = monsync_above(urgency);
	if (extent != THREAD_ALONE)
		process = monsync_task_find(task_tgid(current));
	if (process) {
		urgency = max(urgency, READ_ONCE(process->urgency));
		WRITE_ONCE(process->urgency, urgency);
	}

	if (extent == PROCESS_DEAD) {
		declare_dead(process, urgency);
	} else if (process) {
		WRITE_ONCE(process->dying, true);
		monsync_reaper_queue(&process->work, urgency);
	}
	declare_dead(thread, extent == THREAD_ALONE ? (int)urgency : MONSYNC_CLEAN_UP);
	rcu_read_unlock();
}

static void on_exit(void *data, SCHED_PROCESS_EXIT_PARAMS(tsk))
{
	note_caller_end(monsync_ends_with_others(tsk) ? PROCESS_DYING :
		      atomic_read(&tsk->signal->live) ? THREAD_ALONE : PROCESS_DEAD);
}

static void on_exec(void *data, struct task_struct *tsk, pid_t old_pid, struct linux_binprm *bprm)
{
	note_caller_end(PROCESS_DEAD);
}

/* Makes the tests that get_signal() is about to make. Init ignores all but SIGKILL. */
static bool is_fatal(int sig, const struct k_sigaction *action)
{
	return sig == SIGKILL ||
	       (action->sa.sa_handler == SIG_DFL && !sig_kernel_ignore(sig) &&
		!sig_kernel_stop(sig) && !(current->signal->flags & SIGNAL_UNKILLABLE));
}

static void on_signal(void *data, int sig, struct kernel_siginfo *info, struct k_sigaction *action)
{
	struct monsync_task *process;

	if (!is_fatal(sig, action))
		return;
	rcu_read_lock();
	process = monsync_task_find(task_tgid(current));
	if (process)
		cmpxchg(&process->fatal_signal, 0, sig);
	rcu_read_unlock();
	note_caller_end(atomic_read(&current->signal->live) > 1 ? PROCESS_DYING : PROCESS_DEAD);
}

static bool is_own_process_alive(void)
{
	bool alive;

	rcu_read_lock();
	alive = monsync_task_find(task_tgid(current));
	rcu_read_unlock();
	smp_mb(); /* load ->dead before releasing any hold; pairs with the xchg() that sets it */
	return alive;
}

/**
 * monsync_await_own_death() - wait until the caller's dying process has been declared dead
 *
 * The other threads of the process have been killed too, so the wait is brief.
 *
 * Context: An exiting thread, with no object locked. Sleeps.
 */
void monsync_await_own_death(void)
{
	long delay;

	/* The process may have begun to die only after the caller passed its tracepoint. */
	note_caller_end(PROCESS_DYING);
	for (delay = 1; is_own_process_alive(); delay = min(2 * delay, HZ / 4L))
		schedule_timeout_idle(delay);
}

static struct probe {
	const char *name;
	void *func;
	struct tracepoint *point;
} probes[] = {
	{ "sched_process_exit", on_exit },
	{ "sched_process_exec", on_exec },
	{ "signal_deliver", on_signal },
};

/* The kernel does not export these tracepoints, so they are looked up by name. */
static void match_tracepoint(struct tracepoint *point, void *data)
{
	struct probe *probe = data;

	if (!strcmp(point->name, probe->name))
		probe->point = point;
}

static int register_probe(struct probe *probe)
{
	int err;

	for_each_kernel_tracepoint(match_tracepoint, probe);
	err = probe->point ? tracepoint_probe_register(probe->point, probe->func, NULL) : -ENOENT;
	if (err)
		pr_err("monsync: cannot attach to tracepoint %s: %d\n", probe->name, err);
	return err;
}

static void declare_dead_at_unload(struct monsync_task *task)
{
	declare_dead(task, MONSYNC_CLEAN_UP);
}

/* A task outlives its clients, so live tasks remain at unload. The reaper frees them too. */
static void stop(unsigned int nr_probes)
{
	while (nr_probes--)
		tracepoint_probe_unregister(probes[nr_probes].point, probes[nr_probes].func, NULL);
	tracepoint_synchronize_unregister();
	monsync_task_for_each(declare_dead_at_unload);
	monsync_reaper_exit();
}

/**
 * monsync_death_init() - start the reaper, and attach the probes to their tracepoints
 *
 * Context: Module load. May sleep.
 * Return: 0, or a negative errno.
 */
int monsync_death_init(void)
{
	unsigned int i;
	int err;

	check_trace_callback_type_sched_process_exit(on_exit);
	check_trace_callback_type_sched_process_exec(on_exec);
	check_trace_callback_type_signal_deliver(on_signal);

	err = monsync_reaper_init(&monsync_exit_work_ops);
	if (err)
		return err;
	for (i = 0; i < ARRAY_SIZE(probes); i++) {
		err = register_probe(&probes[i]);
		if (err) {
			stop(i);
			return err;
		}
	}
	return 0;
}

/**
 * monsync_death_exit() - detach the probes, remove every task, and stop the reaper
 *
 * Context: Module unload, or a failed load. No client is left. May sleep.
 */
void monsync_death_exit(void)
{
	stop(ARRAY_SIZE(probes));
}
