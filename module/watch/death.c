// SPDX-License-Identifier: GPL-2.0
/*
 * Learning that a thread or a process has ended.
 *
 * The exit and exec tracepoints miss no end, but can fire long after it: behind
 * a core dump, or the freeing of gigabytes. The delivery of a fatal signal comes
 * before both. A probe may not sleep, nor on PREEMPT_RT take a spinlock, so it
 * only declares the task dead, and the reaper ends its clients. The reaper has
 * the highest real-time priority, since the next owner may have it too.
 *
 * A task gets new clients only from its own running threads, so never once dead.
 */
#include <linux/binfmts.h>
#include <linux/kthread.h>
#include <linux/tracepoint.h>
#include <trace/events/sched.h>
#include <trace/events/signal.h>

#include "core/client.h"
#include "core/lender.h"
#include "core/reap.h"
#include "core/update.h"
#include "death.h"

static struct kthread_worker reaper;
static struct task_struct *reaper_task;
static LLIST_HEAD(dead);

/* The task's first client, if that is one of @obj's. */
static struct monsync_client *first_client_on(struct monsync_task *task,
					      struct monsync_object *obj)
{
	struct monsync_client *client;

	spin_lock(&task->lock);
	client = monsync_client_of_task(task);
	if (client && client->obj != obj)
		client = NULL;
	spin_unlock(&task->lock);
	return client;
}

/* A listed client has a handle, and so an object that can be pinned. */
static struct monsync_object *next_object(struct monsync_task *task)
{
	struct monsync_object *obj = NULL;
	struct monsync_client *client;

	spin_lock(&task->lock);
	client = monsync_client_of_task(task);
	if (client)
		obj = monsync_object_get(client->obj);
	spin_unlock(&task->lock);
	return obj;
}

/* Only an update keeps others from ending a client, so look for it again in one. */
static void reap(struct monsync_task *task)
{
	struct monsync_client *client;
	struct monsync_object *obj;

	while ((obj = next_object(task))) {
		monsync_begin(obj);
		client = first_client_on(task, obj);
		if (client)
			monsync_client_end(client);
		monsync_end(obj);
		monsync_object_put_nowait(obj);
		cond_resched();
	}
	monsync_task_remove(task);
}

static void reap_all(struct kthread_work *work)
{
	struct monsync_task *task, *next;

	llist_for_each_entry_safe(task, next, llist_reverse_order(llist_del_all(&dead)), of_dead)
		reap(task);
}

static DEFINE_KTHREAD_WORK(reaping, reap_all);

/*
 * The exchange is a full barrier. So the reaper, and whoever reads the flag in
 * monsync_is_gone(), comes after the caller's last access in user space. A process's
 * other threads are ordered before that by siglock, or by leaving signal->live.
 */
static void declare_dead(struct monsync_task *task)
{
	if (!task || xchg(&task->dead, true))
		return;
	llist_add(&task->of_dead, &dead);
	kthread_queue_work(&reaper, &reaping);
}

static void end_of(struct task_struct *tsk, bool whole_process)
{
	rcu_read_lock();
	declare_dead(monsync_task_find(tsk));
	if (whole_process)
		declare_dead(monsync_task_find(task_tgid(tsk)));
	rcu_read_unlock();
}

static void on_exit(void *data, SCHED_PROCESS_EXIT_PARAMS(tsk))
{
	end_of(tsk, !atomic_read(&tsk->signal->live));
}

static void on_exec(void *data, struct task_struct *tsk, pid_t old_pid, struct linux_binprm *bprm)
{
	end_of(tsk, true);
}

/* The tests that get_signal() is about to make. Init shrugs off all but SIGKILL. */
static bool is_fatal(int sig, const struct k_sigaction *action)
{
	return sig == SIGKILL ||
	       (action->sa.sa_handler == SIG_DFL && !sig_kernel_ignore(sig) &&
		!sig_kernel_stop(sig) && !(current->signal->flags & SIGNAL_UNKILLABLE));
}

/*
 * Under siglock. The end of a process sends every other thread SIGKILL, and each
 * clears that, under siglock, when it has left its program for good.
 */
static bool is_last_thread_out(void)
{
	bool all_killed = current->signal->flags & SIGNAL_GROUP_EXIT;
	struct task_struct *thread;

	for_each_thread(current, thread)
		if (thread != current && !(READ_ONCE(thread->flags) & (PF_EXITING | PF_POSTCOREDUMP)) &&
		    (!all_killed || __fatal_signal_pending(thread)))
			return false;
	return true;
}

static void on_signal(void *data, int sig, struct kernel_siginfo *info, struct k_sigaction *action)
{
	if (!is_fatal(sig, action))
		return;
	rcu_read_lock();
	end_of(current, monsync_task_find(task_tgid(current)) && is_last_thread_out());
	rcu_read_unlock();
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

/* Tasks outlive their clients, so live ones are left. They are reaped like the dead. */
static void stop(unsigned int nr_probes)
{
	while (nr_probes--)
		tracepoint_probe_unregister(probes[nr_probes].point, probes[nr_probes].func, NULL);
	tracepoint_synchronize_unregister();
	monsync_task_for_each(declare_dead);
	kthread_flush_worker(&reaper);
	kthread_stop(reaper_task);
}

int monsync_death_init(void)
{
	unsigned int i;
	int err;

	check_trace_callback_type_sched_process_exit(on_exit);
	check_trace_callback_type_sched_process_exec(on_exec);
	check_trace_callback_type_signal_deliver(on_signal);

	kthread_init_worker(&reaper);
	reaper_task = kthread_run(kthread_worker_fn, &reaper, "monsync-reaper");
	if (IS_ERR(reaper_task))
		return PTR_ERR(reaper_task);
	monsync_set_priority(reaper_task, MONSYNC_TOP_PRIORITY);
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
