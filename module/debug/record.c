// SPDX-License-Identifier: GPL-2.0
/* Recording the cycle of a deadlock, and reporting it to user space. */
#include <linux/uaccess.h>

#include "debug.h"

static void fill_step(struct monsync_step *step, const struct wait_node *thread)
{
	const struct wait_node *group = thread->after->to;

	step->process = get_task_pid(thread->thread->tsk, PIDTYPE_TGID);
	step->thread = get_task_pid(thread->thread->tsk, PIDTYPE_PID);
	step->out.op = thread->after->op;
	step->out.index = group->index;
	step->out.id = group->obj->id;
	memcpy(step->out.name, group->obj->name, sizeof(step->out.name));
}

/* The next thread on the cycle, or NULL once the walk is back at @victim. */
static struct wait_node *next_step(const struct wait_node *thread, const struct wait_node *victim)
{
	cond_resched();
	return monsync_cycle_next(thread) == victim ? NULL : monsync_cycle_next(thread);
}

/* Does not try hard to get memory: without a record, a deadlock is still broken and counted. */
static struct monsync_cycle *cycle_alloc(const struct wait_node *victim)
{
	const struct wait_node *node = victim;
	struct monsync_cycle *cycle;
	u32 nr_steps = 0, i;

	for (; node && nr_steps < MONSYNC_NR_STEPS; node = next_step(node, victim))
		nr_steps++;
	cycle = kvzalloc(struct_size(cycle, steps, nr_steps),
			 GFP_KERNEL_ACCOUNT | __GFP_NORETRY | __GFP_NOWARN);
	if (!cycle)
		return NULL;
	refcount_set(&cycle->ref, 1);
	cycle->nr_steps = nr_steps;
	for (node = victim, i = 0; i < nr_steps; node = next_step(node, victim))
		fill_step(&cycle->steps[i++], node);
	return cycle;
}

/**
 * monsync_cycle_record() - count a deadlock, and store its record in every object on the cycle
 * @victim: the victim's node, on the cycle that monsync_graph_find_cycle() has found
 *
 * The record begins with the victim, and has at most MONSYNC_NR_STEPS steps.
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_cycle_record(const struct wait_node *victim)
{
	struct monsync_cycle *old, *cycle = cycle_alloc(victim);
	const struct wait_node *node;
	struct monsync_object *obj;

	for (node = victim; node; node = next_step(node, victim)) {
		obj = node->after->to->obj;
		if (cycle)
			refcount_inc(&cycle->ref);
		monsync_lock_object(obj);
		old = obj->cycle;
		obj->cycle = cycle;
		/* A reader and the writer ahead of it are two steps on one object. */
		obj->deadlocks += !cycle || old != cycle;
		monsync_unlock_object(obj);
		monsync_cycle_put(old);
	}
	monsync_cycle_put(cycle);
}

static int copy_steps(struct monsync_ioc_step __user *user, const struct monsync_cycle *cycle)
{
	struct monsync_ioc_step out;
	u32 i;

	for (i = 0; i < cycle->nr_steps; i++) {
		out = cycle->steps[i].out;
		out.pid = pid_vnr(cycle->steps[i].process);
		out.tid = pid_vnr(cycle->steps[i].thread);
		if (copy_to_user(&user[i], &out, sizeof(out)))
			return -EFAULT;
	}
	return 0;
}

/**
 * monsync_cycle_report() - copy the record of an object's latest deadlock to user space
 * @obj: the object
 * @user: the ioctl's argument, whose nr_steps is set to 0 if there is no record
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, -EFAULT, or -ERANGE if the steps do not fit. nr_steps is set with -ERANGE too.
 */
int monsync_cycle_report(struct monsync_object *obj, struct monsync_ioc_cycle __user *user)
{
	struct monsync_ioc_cycle args;
	struct monsync_cycle *cycle;
	int err;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	monsync_lock_object(obj);
	cycle = obj->cycle;
	if (cycle)
		refcount_inc(&cycle->ref);
	monsync_unlock_object(obj);

	err = put_user(cycle ? cycle->nr_steps : 0, &user->nr_steps);
	if (!err && cycle)
		err = cycle->nr_steps > args.capacity ?
		      -ERANGE : copy_steps(u64_to_user_ptr(args.steps), cycle);
	monsync_cycle_put(cycle);
	return err;
}
