// SPDX-License-Identifier: GPL-2.0
/*
 * Learning that a thread or a process has ended.
 *
 * The exit and exec tracepoints miss no end, but can fire long after it: behind
 * a core dump, or the freeing of gigabytes. The delivery of a fatal signal comes
 * before both. A probe may not sleep, nor on PREEMPT_RT take a spinlock, so it only
 * marks the task, and sends the reaper on an errand (errand.c).
 *
 * A process whose other threads may still be writing is only dying, and nothing that
 * any of them holds passes on before it is dead.
 *
 * A dead task gets a new client only from a thread that is exiting, which ends it at once.
 */
#include <linux/binfmts.h>
#include <linux/tracepoint.h>
#include <trace/events/sched.h>
#include <trace/events/signal.h>

#include "core/core.h"
#include "exit.h"

enum extent { THREAD_ALONE, PROCESS_DYING, PROCESS_DEAD };

/*
 * The exchange is a full barrier. So the reaper, and whoever reads the flag in
 * monsync_is_gone(), comes after the caller's last access in user space. A process's
 * other threads are ordered before that by leaving signal->live.
 */
static void declare_dead(struct monsync_task *task, int urgency)
{
	if (!task || xchg(&task->dead, true))
		return;
	/* Newer kernels can preempt a probe. The reaper must have its work before that. */
	preempt_disable();
	monsync_reaper_queue(&task->work, urgency);
	monsync_dead_add(&task->work);
	preempt_enable();
}

/* Recovery is just more urgent than the thread that has ended, which may go on to dump core. */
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

/* The tests that get_signal() is about to make. Init shrugs off all but SIGKILL. */
static bool is_fatal(int sig, const struct k_sigaction *action)
{
	return sig == SIGKILL ||
	       (action->sa.sa_handler == SIG_DFL && !sig_kernel_ignore(sig) &&
		!sig_kernel_stop(sig) && !(current->signal->flags & SIGNAL_UNKILLABLE));
}

static void on_signal(void *data, int sig, struct kernel_siginfo *info, struct k_sigaction *action)
{
	if (is_fatal(sig, action))
		note_caller_end(atomic_read(&current->signal->live) > 1 ? PROCESS_DYING : PROCESS_DEAD);
}

static bool is_own_process_alive(void)
{
	bool alive;

	rcu_read_lock();
	alive = monsync_task_find(task_tgid(current));
	rcu_read_unlock();
	smp_mb(); /* as in monsync_is_gone() */
	return alive;
}

/* For an exiting thread of a dying process. The others are on their way, so this is brief. */
void monsync_await_own_death(void)
{
	long delay;

	/* The caller may have passed its tracepoint as one that ends alone. */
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

/* These tracepoints are not exported by name. */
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

/* Tasks outlive their clients, so live ones are left. They are reaped like the dead. */
static void stop(unsigned int nr_probes)
{
	while (nr_probes--)
		tracepoint_probe_unregister(probes[nr_probes].point, probes[nr_probes].func, NULL);
	tracepoint_synchronize_unregister();
	monsync_task_for_each(declare_dead_at_unload);
	monsync_reaper_exit();
}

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

void monsync_death_exit(void)
{
	stop(ARRAY_SIZE(probes));
}
