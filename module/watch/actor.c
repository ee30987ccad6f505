// SPDX-License-Identifier: GPL-2.0
/*
 * Learning that a thread or a process has ended.
 *
 * The scheduler's exit and exec tracepoints miss no end. But they cannot sleep,
 * so they leave the burial to a workqueue, and they only fire after a dying
 * process has freed its memory, which can take seconds. An MMU notifier fires
 * before that, unless someone else happens to be using the memory.
 *
 * Whichever of them takes an actor out of the table buries it. An actor gets new
 * clients only from its own running threads, so never after that.
 */
#include <linux/binfmts.h>
#include <linux/hashtable.h>
#include <linux/mmu_notifier.h>
#include <linux/sched/task.h>
#include <linux/slab.h>
#include <linux/tracepoint.h>
#include <trace/events/sched.h>
#include <linux/wait_bit.h>

#include "core.h"

/* Raw, because tracepoints run with preemption off even on PREEMPT_RT. */
static DEFINE_RAW_SPINLOCK(actors_lock);
static DEFINE_HASHTABLE(actors, 12);
static struct workqueue_struct *burials;
static LLIST_HEAD(buried);
static atomic_t nr_notifiers;

static struct monsync_actor *find(const void *key)
{
	struct monsync_actor *actor;

	lockdep_assert_held(&actors_lock);
	hash_for_each_possible(actors, actor, by_key, (unsigned long)key)
		if (actor->key == key)
			return actor;
	return NULL;
}

void monsync_actor_link(struct monsync_client *client)
{
	raw_spin_lock(&actors_lock);
	list_add_tail(&client->of_process, &client->process->clients);
	if (client->thread)
		list_add_tail(&client->of_thread, &client->thread->clients);
	raw_spin_unlock(&actors_lock);
}

/* Once this returns, the client's actors may be freed. */
void monsync_actor_unlink(struct monsync_client *client)
{
	raw_spin_lock(&actors_lock);
	list_del(&client->of_process);
	if (client->thread)
		list_del(&client->of_thread);
	raw_spin_unlock(&actors_lock);
}

static struct monsync_client *first_client(struct monsync_actor *actor)
{
	lockdep_assert_held(&actors_lock);
	if (actor->task)
		return list_first_entry_or_null(&actor->clients, struct monsync_client, of_thread);
	return list_first_entry_or_null(&actor->clients, struct monsync_client, of_process);
}

/*
 * A listed client has a handle, and so an object that can be pinned. But only
 * that object's lock keeps the client from ending, so look again once it is held.
 */
static bool end_one_client(struct monsync_actor *actor)
{
	struct monsync_object *obj = NULL;
	struct monsync_client *client;

	raw_spin_lock(&actors_lock);
	client = first_client(actor);
	if (client) {
		obj = client->obj;
		kref_get(&obj->ref);
	}
	raw_spin_unlock(&actors_lock);
	if (!obj)
		return false;

	monsync_lock(obj);
	raw_spin_lock(&actors_lock);
	client = first_client(actor);
	if (client && client->obj != obj)
		client = NULL;
	raw_spin_unlock(&actors_lock);
	if (client)
		monsync_client_end(client);
	monsync_unlock(obj);
	monsync_object_put(obj);
	return true;
}

/*
 * An exit that follows an mmu_notifier_put() closely has to wait out a slow SRCU
 * grace period, some 20 ms. So the buried are freed together, once in a while.
 */
static void free_buried(struct work_struct *work)
{
	struct monsync_actor *actor, *next;

	llist_for_each_entry_safe(actor, next, llist_del_all(&buried), of_buried) {
		if (actor->notifier)
			mmu_notifier_put(actor->notifier);
		kfree(actor);
		cond_resched();
	}
}

static DECLARE_DELAYED_WORK(sweep, free_buried);

static void bury(struct monsync_actor *actor)
{
	while (end_one_client(actor))
		cond_resched();
	if (actor->task)
		put_task_struct(actor->task);
	put_pid(actor->pid);
	llist_add(&actor->of_buried, &buried);
	queue_delayed_work(system_dfl_wq, &sweep, HZ);
}

static void bury_work(struct work_struct *work)
{
	bury(container_of(work, struct monsync_actor, burial));
}

static void declare_dead(struct monsync_actor *actor)
{
	lockdep_assert_held(&actors_lock);
	hash_del(&actor->by_key);
	WRITE_ONCE(actor->dead, true);
}

static void bury_later(const void *key)
{
	struct monsync_actor *actor;

	raw_spin_lock(&actors_lock);
	actor = find(key);
	if (actor)
		declare_dead(actor);
	raw_spin_unlock(&actors_lock);
	if (actor)
		queue_work(burials, &actor->burial);
}

static void on_exit(void *data, SCHED_PROCESS_EXIT_PARAMS(task))
{
	bury_later(task);
	if (!atomic_read(&task->signal->live))
		bury_later(task_tgid(task));
}

static void on_exec(void *data, struct task_struct *task, pid_t old_pid, struct linux_binprm *bprm)
{
	bury_later(task);
	bury_later(task_tgid(task));
}

/* If the memory's last user is its own process, then that is exiting or in exec. */
static void on_memory_release(struct mmu_notifier *notifier, struct mm_struct *mm)
{
	struct monsync_actor *process;

	raw_spin_lock(&actors_lock);
	process = find(task_tgid(current));
	if (process && process->notifier == notifier)
		declare_dead(process);
	else
		process = NULL;
	raw_spin_unlock(&actors_lock);
	if (process)
		bury(process);
}

static struct mmu_notifier *alloc_notifier(struct mm_struct *mm)
{
	struct mmu_notifier *notifier = kzalloc(sizeof(*notifier), GFP_KERNEL_ACCOUNT);

	if (!notifier)
		return ERR_PTR(-ENOMEM);
	atomic_inc(&nr_notifiers);
	return notifier;
}

static void free_notifier(struct mmu_notifier *notifier)
{
	kfree(notifier);
	if (atomic_dec_and_test(&nr_notifiers))
		wake_up_var(&nr_notifiers);
}

static const struct mmu_notifier_ops notifier_ops = {
	.release	= on_memory_release,
	.alloc_notifier	= alloc_notifier,
	.free_notifier	= free_notifier,
};

/* @task is current for its thread, or NULL for its process. */
static struct monsync_actor *actor_alloc(const void *key, struct task_struct *task)
{
	struct monsync_actor *actor = kzalloc(sizeof(*actor), GFP_KERNEL_ACCOUNT);
	struct mmu_notifier *notifier;

	if (!actor)
		return ERR_PTR(-ENOMEM);
	notifier = task ? NULL : mmu_notifier_get(&notifier_ops, current->mm);
	if (IS_ERR(notifier)) {
		kfree(actor);
		/* This is no wait of the caller's, so a signal must not show. */
		return ERR_PTR(PTR_ERR(notifier) == -EINTR ? -ERESTARTNOINTR : PTR_ERR(notifier));
	}
	actor->key = key;
	actor->task = task ? get_task_struct(task) : NULL;
	actor->pid = get_pid(task ? task_pid(task) : task_tgid(current));
	actor->notifier = notifier;
	INIT_WORK(&actor->burial, bury_work);
	INIT_LIST_HEAD(&actor->clients);
	return actor;
}

static struct monsync_actor *find_or_add(const void *key, struct task_struct *task)
{
	struct monsync_actor *actor, *fresh;

	/* The kernel itself can be made to read a file; its end would go unseen. */
	if (current->flags & (PF_KTHREAD | PF_EXITING))
		return ERR_PTR(-EPERM);

	raw_spin_lock(&actors_lock);
	actor = find(key);
	raw_spin_unlock(&actors_lock);
	if (actor)
		return actor;

	fresh = actor_alloc(key, task);
	if (IS_ERR(fresh))
		return fresh;
	raw_spin_lock(&actors_lock);
	actor = find(key);
	if (!actor)
		hash_add(actors, &fresh->by_key, (unsigned long)key);
	raw_spin_unlock(&actors_lock);
	if (actor)
		bury(fresh);
	return actor ?: fresh;
}

/* The caller's actors, which are valid for as long as it runs. */
struct monsync_actor *monsync_actor_process(void)
{
	return find_or_add(task_tgid(current), NULL);
}

struct monsync_actor *monsync_actor_thread(void)
{
	return find_or_add(current, current);
}

static struct probe {
	const char *name;
	void *func;
	struct tracepoint *point;
} probes[] = {
	{ "sched_process_exit", on_exit },
	{ "sched_process_exec", on_exec },
};

/* These tracepoints are not exported by name. */
static void match_tracepoint(struct tracepoint *point, void *data)
{
	struct probe *probe = data;

	if (!strcmp(point->name, probe->name))
		probe->point = point;
}

static void unregister_probes(unsigned int count)
{
	while (count--)
		tracepoint_probe_unregister(probes[count].point, probes[count].func, NULL);
	tracepoint_synchronize_unregister();
}

int monsync_actor_init(void)
{
	unsigned int i;
	int err;

	check_trace_callback_type_sched_process_exit(on_exit);
	check_trace_callback_type_sched_process_exec(on_exec);
	burials = alloc_workqueue("monsync", WQ_UNBOUND | WQ_HIGHPRI, 0);
	if (!burials)
		return -ENOMEM;
	for (i = 0; i < ARRAY_SIZE(probes); i++) {
		struct probe *probe = &probes[i];

		for_each_kernel_tracepoint(match_tracepoint, probe);
		err = probe->point ? tracepoint_probe_register(probe->point, probe->func, NULL) :
				     -ENOENT;
		if (err) {
			pr_err("monsync: cannot attach to tracepoint %s: %d\n", probe->name, err);
			unregister_probes(i);
			destroy_workqueue(burials);
			return err;
		}
	}
	return 0;
}

/*
 * Actors outlive their clients, so live ones are left; they are buried like the
 * dead. A notifier may be burying its process meanwhile, which is waited for
 * before the last sweep. The last notifier is freed in a softirq, which RCU
 * waits out.
 */
void monsync_actor_exit(void)
{
	struct monsync_actor *actor;
	struct hlist_node *next;
	unsigned int bucket;

	unregister_probes(ARRAY_SIZE(probes));
	raw_spin_lock(&actors_lock);
	hash_for_each_safe(actors, bucket, next, actor, by_key) {
		declare_dead(actor);
		queue_work(burials, &actor->burial);
	}
	raw_spin_unlock(&actors_lock);
	destroy_workqueue(burials);
	mmu_notifier_synchronize();
	flush_delayed_work(&sweep);

	wait_var_event(&nr_notifiers, !atomic_read(&nr_notifiers));
	synchronize_rcu();
}
