// SPDX-License-Identifier: GPL-2.0
/* Writing down the cycle of a deadlock, and reading it back. */
#include <linux/uaccess.h>

#include "core/cycle.h"
#include "core/task.h"
#include "core/update.h"
#include "record.h"

static void fill_step(struct monsync_step *step, const struct monsync_request *req)
{
	step->process = get_task_pid(req->waiter->sleeper->tsk, PIDTYPE_TGID);
	step->thread = get_task_pid(req->waiter->sleeper->tsk, PIDTYPE_PID);
	step->out.op = req->op;
	step->out.index = req->obj->table ? req->index : 0;
	step->out.id = req->obj->id;
	memcpy(step->out.name, req->obj->name, sizeof(step->out.name));
}

/* The trails run backwards: from the last step of the cycle to the victim's own. */
static struct monsync_request *step_before(struct monsync_request *req,
					   struct monsync_waiter *victim)
{
	cond_resched();
	return req->waiter == victim ? NULL : req->waiter->trail.blocks;
}

/* Not worth reclaiming for: with no memory, a deadlock is still broken and counted. */
static struct monsync_cycle *cycle_alloc(struct monsync_waiter *victim)
{
	struct monsync_cycle *cycle;
	struct monsync_request *req;
	u32 length = 0, nr_steps;

	for (req = victim->trail.blocks; req; req = step_before(req, victim))
		length++;
	nr_steps = min_t(u32, length, MONSYNC_NR_STEPS);
	cycle = kvzalloc(struct_size(cycle, steps, nr_steps),
			 GFP_KERNEL_ACCOUNT | __GFP_NORETRY | __GFP_NOWARN);
	if (!cycle)
		return NULL;
	refcount_set(&cycle->ref, 1);
	cycle->nr_steps = nr_steps;
	for (req = victim->trail.blocks; req; req = step_before(req, victim))
		if (--length < nr_steps)
			fill_step(&cycle->steps[length], req);
	return cycle;
}

/* Called by a search that has just found a cycle through @victim. */
void monsync_cycle_record(struct monsync_waiter *victim)
{
	struct monsync_cycle *old, *cycle = cycle_alloc(victim);
	struct monsync_request *req;

	for (req = victim->trail.blocks; req; req = step_before(req, victim)) {
		if (cycle)
			refcount_inc(&cycle->ref);
		monsync_begin(req->obj);
		old = req->obj->cycle;
		req->obj->cycle = cycle;
		/* A reader and the writer ahead of it are two steps on one object. */
		req->obj->deadlocks += !cycle || old != cycle;
		monsync_end(req->obj);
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

int monsync_cycle_report(struct monsync_object *obj, struct monsync_ioc_cycle __user *user)
{
	struct monsync_ioc_cycle args;
	struct monsync_cycle *cycle;
	int err;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	monsync_begin(obj);
	cycle = obj->cycle;
	if (cycle)
		refcount_inc(&cycle->ref);
	monsync_end(obj);

	err = put_user(cycle ? cycle->nr_steps : 0, &user->nr_steps);
	if (!err && cycle)
		err = cycle->nr_steps > args.capacity ?
		      -ERANGE : copy_steps(u64_to_user_ptr(args.steps), cycle);
	monsync_cycle_put(cycle);
	return err;
}
