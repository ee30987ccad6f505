// SPDX-License-Identifier: GPL-2.0
/*
 * An object's members.
 *
 *   enroll --> enrolled --> lose --> lost --> forget
 *                  |
 *                  +--> resign
 *
 * An enrolled member belongs to a process's client, and is lost when that client ends. A lost member
 * stays on record, and charged to its user, until it is forgotten or the object is freed.
 */
#include <linux/slab.h>

#include "core/core.h"
#include "members.h"

#define MEMBER_RECORDS (MONSYNC_RECORD(struct monsync_member) + MONSYNC_RECORD(struct pid))

static struct monsync_member *member_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_member, by_number);
}

static bool number_is_less(struct rb_node *a, const struct rb_node *b)
{
	return member_at(a)->number < member_at(b)->number;
}

/* Matches the number, and every greater one. */
static int compare_from(const void *number, const struct rb_node *node)
{
	return *(const u32 *)number > member_at(node)->number;
}

static bool alloc_members(struct monsync_object *obj)
{
	struct monsync_members *fresh = kzalloc(sizeof(*fresh), GFP_KERNEL_ACCOUNT);

	if (!fresh)
		return false;
	spin_lock(&obj->spinlock);
	if (!obj->members) {
		WRITE_ONCE(obj->members, fresh);
		fresh = NULL;
	}
	spin_unlock(&obj->spinlock);
	kfree(fresh);
	return true;
}

/**
 * monsync_member_alloc() - allocate all that the calling process needs to enroll
 * @obj: the object
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The member, or an ERR_PTR(): -ENOSPC if the user's quota is used up, or -ENOMEM.
 */
struct monsync_member *monsync_member_alloc(struct monsync_object *obj)
{
	struct monsync_quota *quota = monsync_quota_get();
	bool full = quota && !monsync_quota_has_room(quota);
	struct monsync_member *member = NULL;

	if (quota && !full && (READ_ONCE(obj->members) || alloc_members(obj)))
		member = kzalloc(sizeof(*member), GFP_KERNEL_ACCOUNT);
	if (!member) {
		monsync_quota_put(quota);
		return ERR_PTR(full ? -ENOSPC : -ENOMEM);
	}
	monsync_quota_record(quota, MEMBER_RECORDS);
	member->quota = quota;
	member->pid = get_pid(task_tgid(current));
	member->status = -1;
	return member;
}

/**
 * monsync_member_free() - undo monsync_member_alloc()
 * @member: a member that no object has on record
 *
 * Context: Process context. The object may be locked.
 */
void monsync_member_free(struct monsync_member *member)
{
	put_pid(member->pid);
	monsync_quota_record(member->quota, -MEMBER_RECORDS);
	monsync_quota_put(member->quota);
	kfree(member);
}

/**
 * monsync_members_exit() - free an object's lost members
 * @obj: an object that has no client left
 *
 * Context: Process context, with no object locked.
 */
void monsync_members_exit(struct monsync_object *obj)
{
	struct monsync_member *member, *next;
	u32 role;

	for (role = 0; obj->members && role < MONSYNC_NR_ROLES; role++)
		rbtree_postorder_for_each_entry_safe(member, next, &obj->members->lost[role], by_number)
			monsync_member_free(member);
	kfree(obj->members);
}

/* Tells the library and the kind what the members now mean for waits. */
static void publish(struct monsync_object *obj)
{
	const struct monsync_members *members = obj->members;
	u32 was_broken = obj->broken, broken = 0, role;

	for (role = 0; role < MONSYNC_NR_ROLES; role++)
		if (!RB_EMPTY_ROOT(&members->lost[role]) && (!role || !members->nr_enrolled[role]))
			broken |= BIT(role);
	WRITE_ONCE(obj->page->epoch, members->epoch);
	WRITE_ONCE(obj->page->nr_lost, members->nr_lost);
	/*
	 * Orders all that a lost member has put in a queue before the flag, for the library and for
	 * poll(). These pair with the acquires in is_broken() and in kinds/queue.c.
	 */
	smp_store_release(&obj->page->broken, broken);
	smp_store_release(&obj->broken, broken); /* likewise */
	if (broken != was_broken)
		obj->ops->broken_changed(obj, broken & ~was_broken);
}

/**
 * monsync_member_enroll() - make a process a member, with the lowest free number
 * @client: the process's client, which has no member
 * @member: from monsync_member_alloc(); the object keeps it on success
 * @role: a role that the kind allows
 *
 * Context: The object is locked.
 * Return: The number, or -ENOSPC if none is free.
 */
int monsync_member_enroll(struct monsync_client *client, struct monsync_member *member, u32 role)
{
	struct monsync_members *members = client->obj->members;

	member->number = find_first_zero_bit(members->numbers, MONSYNC_NR_MEMBERS);
	if (member->number == MONSYNC_NR_MEMBERS)
		return -ENOSPC;
	__set_bit(member->number, members->numbers);
	member->role = role;
	member->losses_heard = members->losses;
	rb_add(&member->by_number, &members->enrolled, number_is_less);
	members->nr_enrolled[role]++;
	WRITE_ONCE(client->member, member);
	publish(client->obj);
	return member->number;
}

static struct monsync_member *take_member(struct monsync_client *client)
{
	struct monsync_members *members = client->obj->members;
	struct monsync_member *member = client->member;

	WRITE_ONCE(client->member, NULL);
	rb_erase(&member->by_number, &members->enrolled);
	members->nr_enrolled[member->role]--;
	members->epoch = (members->epoch + 1) & S32_MAX;
	return member;
}

static void drop(struct monsync_object *obj, struct monsync_member *member)
{
	__clear_bit(member->number, obj->members->numbers);
	monsync_member_free(member);
	publish(obj);
}

/**
 * monsync_member_resign() - end a membership without a loss
 * @client: a client that has a member
 *
 * Context: The object is locked.
 */
void monsync_member_resign(struct monsync_client *client)
{
	drop(client->obj, take_member(client));
}

/**
 * monsync_exit_status() - find out how a process has ended
 * @process: a process whose client is ending
 *
 * A process closes its handles before it can be reaped, so one that has ended is still there. But
 * after a signal that dumps core, the reaper can get here before the kernel has set the status.
 *
 * Context: Any context.
 * Return: The status as wait() gives it, or -1 if the process lives on.
 */
int monsync_exit_status(const struct monsync_task *process)
{
	int status = READ_ONCE(process->fatal_signal);
	struct task_struct *tsk;

	/* The threads of a process that exits, or execs, are sent SIGKILL too. */
	if (status && status != SIGKILL)
		return status;
	rcu_read_lock();
	tsk = pid_task(process->pid, PIDTYPE_TGID);
	status = -1;
	/* Once a process is dead, neither field changes. */
	if (tsk && data_race(tsk->signal->flags) & SIGNAL_GROUP_EXIT)
		status = data_race(tsk->signal->group_exit_code); /* as above */
	else if (tsk && !atomic_read(&tsk->signal->live))
		status = data_race(tsk->exit_code); /* older kernels set no flag for a process's only thread */
	rcu_read_unlock();
	return status;
}

/**
 * monsync_member_lose() - record that a member has ended or closed its handle, and wake the waiters
 * @client: a process's client, or NULL. Nothing happens unless it has a member.
 *
 * Context: The object is locked.
 */
void monsync_member_lose(struct monsync_client *client)
{
	struct monsync_members *members;
	struct monsync_member *member;

	if (!client || !client->member)
		return;
	members = client->obj->members;
	member = take_member(client);
	member->lost = true;
	member->status = monsync_exit_status(client->process);
	rb_add(&member->by_number, &members->lost[member->role], number_is_less);
	members->nr_lost++;
	members->losses++;
	publish(client->obj);
}

/**
 * monsync_member_forget() - free a lost member, and its number
 * @obj: the object
 * @member: the member
 *
 * Context: The object is locked.
 */
void monsync_member_forget(struct monsync_object *obj, struct monsync_member *member)
{
	rb_erase(&member->by_number, &obj->members->lost[member->role]);
	obj->members->nr_lost--;
	drop(obj, member);
}

/**
 * monsync_members_forget_some() - forget the lost members of a role, for one bounded step
 * @obj: the object
 * @role: the role
 *
 * Context: The object is locked.
 * Return: true if none is left.
 */
bool monsync_members_forget_some(struct monsync_object *obj, u32 role)
{
	unsigned int steps;

	for (steps = 0; obj->members && !RB_EMPTY_ROOT(&obj->members->lost[role]); steps++) {
		if (steps == MONSYNC_BATCH)
			return false;
		monsync_member_forget(obj, member_at(obj->members->lost[role].rb_node));
	}
	return true;
}

/**
 * monsync_member_from() - step through an object's members in the order of their numbers
 * @obj: the object
 * @number: the least number to look for
 * @only_lost: skip the members that are enrolled
 *
 * Context: The object is locked.
 * Return: The first such member, or NULL.
 */
struct monsync_member *monsync_member_from(struct monsync_object *obj, u32 number, bool only_lost)
{
	struct monsync_member *first = NULL, *member;
	u32 role;

	if (!obj->members)
		return NULL;
	if (!only_lost)
		first = member_at(rb_find_first(&number, &obj->members->enrolled, compare_from));
	for (role = 0; role < MONSYNC_NR_ROLES; role++) {
		member = member_at(rb_find_first(&number, &obj->members->lost[role], compare_from));
		if (member && (!first || member->number < first->number))
			first = member;
	}
	return first;
}
