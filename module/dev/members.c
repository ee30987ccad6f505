// SPDX-License-Identifier: GPL-2.0
/* The ioctls on an object's members. */
#include <linux/nospec.h>
#include <linux/uaccess.h>

#include "dev.h"
#include "exit/members.h"

/**
 * monsync_member_of_caller() - find the calling process's member on a handle
 * @handle: the caller's handle
 *
 * Context: The object is locked.
 * Return: The member, or NULL.
 */
struct monsync_member *monsync_member_of_caller(struct monsync_handle *handle)
{
	struct monsync_client *client = monsync_client_find(handle, true);

	return client && !monsync_is_gone(client) ? client->member : NULL;
}

/**
 * monsync_note_loss_heard() - note that the calling process is about to get -ECONNRESET
 * @handle: the caller's handle
 *
 * Context: The object is locked.
 */
void monsync_note_loss_heard(struct monsync_handle *handle)
{
	struct monsync_member *member = monsync_member_of_caller(handle);

	if (member)
		member->losses_heard = handle->obj->members->losses;
}

/* Takes *@spare if it needs that. Returns -EAGAIN if the object has to be unlocked, or there is no spare. */
static int try_enroll(struct monsync_client *client, u32 role, struct monsync_member **spare)
{
	int ret;

	if (client->member && client->member->role != role)
		return -EINVAL;
	if (!client->member && !*spare)
		return -EAGAIN;
	if (role && !monsync_members_forget_some(client->obj, role))
		return -EAGAIN;
	if (client->member)
		return client->member->number;
	ret = monsync_member_enroll(client, *spare, role);
	if (ret >= 0)
		*spare = NULL;
	return ret;
}

/**
 * monsync_ioctl_enroll() - MONSYNC_IOC_ENROLL: make the calling process a member
 * @handle: the caller's handle
 * @role: MONSYNC_ROLE_* on a queue, else 0
 *
 * On a queue, the lost members of the role are forgotten first.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The member's number, or a negative errno.
 */
long monsync_ioctl_enroll(struct monsync_handle *handle, unsigned long role)
{
	struct monsync_member *spare = NULL;
	struct monsync_client *client;
	int ret;

	if (role >= MONSYNC_NR_ROLES || !(handle->obj->ops->roles & BIT(role)))
		return -EINVAL;
	role = array_index_nospec(role, MONSYNC_NR_ROLES);
	for (;;) {
		client = monsync_lock_and_find_client(handle, true);
		ret = PTR_ERR_OR_ZERO(client) ?: try_enroll(client, role, &spare);
		if (!IS_ERR(client))
			monsync_unlock_object(handle->obj);
		if (ret != -EAGAIN)
			break;
		cond_resched();
		spare = spare ?: monsync_member_alloc(handle->obj);
		if (IS_ERR(spare))
			return PTR_ERR(spare);
	}
	if (spare)
		monsync_member_free(spare);
	return ret;
}

/**
 * monsync_ioctl_resign() - MONSYNC_IOC_RESIGN: end the calling process's membership
 * @handle: the caller's handle
 * @unused: 0
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -EPERM if the process is no member on this handle.
 */
long monsync_ioctl_resign(struct monsync_handle *handle, unsigned long unused)
{
	struct monsync_client *client;
	bool is_member;

	monsync_lock_object(handle->obj);
	client = monsync_caller(handle, true);
	is_member = client && client->member;
	if (is_member)
		monsync_member_resign(client);
	monsync_unlock_object(handle->obj);
	return is_member ? 0 : -EPERM;
}

/**
 * monsync_ioctl_forget() - MONSYNC_IOC_FORGET: forget a lost member
 * @handle: the caller's handle
 * @number: the member's number
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, -ENOENT if no lost member has the number, or -EINVAL if no member could.
 */
long monsync_ioctl_forget(struct monsync_handle *handle, unsigned long number)
{
	struct monsync_member *member;
	bool is_lost;

	if (number >= MONSYNC_NR_MEMBERS)
		return -EINVAL;
	monsync_lock_object(handle->obj);
	member = monsync_member_from(handle->obj, number, true);
	is_lost = member && member->number == number;
	if (is_lost)
		monsync_member_forget(handle->obj, member);
	monsync_unlock_object(handle->obj);
	return is_lost ? 0 : -ENOENT;
}

/**
 * monsync_ioctl_reset() - MONSYNC_IOC_RESET: forget every lost member of a barrier
 * @handle: the caller's handle
 * @unused: 0
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0.
 */
long monsync_ioctl_reset(struct monsync_handle *handle, unsigned long unused)
{
	monsync_lock_object(handle->obj);
	while (!monsync_members_forget_some(handle->obj, 0) && !fatal_signal_pending(current))
		monsync_relock_object(handle->obj);
	monsync_unlock_object(handle->obj);
	return 0;
}

/* Describes the first member whose number is at least @number. Returns false if there is none. */
static bool describe(struct monsync_object *obj, u32 number, bool only_lost, struct monsync_ioc_member *out)
{
	const struct monsync_member *member;

	monsync_lock_object(obj);
	member = monsync_member_from(obj, number, only_lost);
	if (member)
		*out = (struct monsync_ioc_member){
			member->number, pid_vnr(member->pid), member->role, member->lost, member->status
		};
	monsync_unlock_object(obj);
	return member;
}

/* A list of the lost has only the first field of each member, which is its number. */
static long list_members(struct monsync_object *obj, struct monsync_ioc_members __user *user, bool only_lost)
{
	struct monsync_ioc_member member;
	struct monsync_ioc_members args;
	size_t size = only_lost ? sizeof(member.number) : sizeof(member);
	u32 number, count = 0;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	for (number = 0; describe(obj, number, only_lost, &member); number = member.number + 1) {
		if (count < args.capacity && copy_to_user(u64_to_user_ptr(args.list) + count * size, &member, size))
			return -EFAULT;
		count++;
		cond_resched();
	}
	return put_user(count, &user->count);
}

/**
 * monsync_ioctl_lost() - MONSYNC_IOC_LOST: list the numbers of the lost members
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_members
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -EFAULT.
 */
long monsync_ioctl_lost(struct monsync_handle *handle, unsigned long arg)
{
	return list_members(handle->obj, (void __user *)arg, true);
}

/**
 * monsync_ioctl_members() - MONSYNC_IOC_MEMBERS: list the members, enrolled and lost
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_members
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -EFAULT.
 */
long monsync_ioctl_members(struct monsync_handle *handle, unsigned long arg)
{
	return list_members(handle->obj, (void __user *)arg, false);
}
