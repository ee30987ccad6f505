// SPDX-License-Identifier: GPL-2.0
/* The ioctls that report on an object, and fdinfo. */
#include <linux/uaccess.h>

#include "debug/debug.h"
#include "dev.h"
#include "kinds/kinds.h"

static u32 flags_of(const struct monsync_handle *handle)
{
	return handle->obj->flags | (handle->any_thread ? MONSYNC_F_ANY_THREAD : 0);
}

/**
 * monsync_ioctl_info() - MONSYNC_IOC_INFO: report an object's constant properties
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_info
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -EFAULT.
 */
long monsync_ioctl_info(struct monsync_handle *handle, unsigned long arg)
{
	const struct monsync_object *obj = handle->obj;
	struct monsync_ioc_info info = {
		.kind = obj->ops->kind,
		.flags = flags_of(handle),
		.max = obj->max,
		.page_version = MONSYNC_LAYOUT,
		.data_size = obj->data_size,
		.id = obj->id,
		.undo_size = obj->undo_size,
		.annex_offset = obj->set ? monsync_words_offset(obj) : obj->annex_size ? monsync_annex_offset(obj) : 0,
		.count = obj->count ?: obj->slots ?: obj->parties,
		.message_size = obj->message_size,
	};

	memcpy(info.name, obj->name, sizeof(info.name));
	return copy_to_user((void __user *)arg, &info, sizeof(info)) ? -EFAULT : 0;
}

/**
 * monsync_ioctl_inspect() - MONSYNC_IOC_INSPECT: report an object's holders, waiters and counts
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_inspect
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_inspect(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_inspect args;
	int err = 0;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (args.pad || args.reserved)
		return -EINVAL;
	if (args.parties || args.capacity)
		err = monsync_inspect_parties(handle->obj, &args);
	else
		monsync_inspect_counts(handle->obj, &args);
	if (err && err != -ERANGE)
		return err;
	return copy_to_user((void __user *)arg, &args, sizeof(args)) ? -EFAULT : err;
}

/**
 * monsync_ioctl_inconsistent() - MONSYNC_IOC_INCONSISTENT: list a set's inconsistent locks
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_inconsistent
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_inconsistent(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_inconsistent __user *user = (void __user *)arg;
	struct monsync_ioc_inconsistent args;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	return monsync_inspect_inconsistent(handle->obj, &args) ?: put_user(args.count, &user->count);
}

/**
 * monsync_ioctl_cycle() - MONSYNC_IOC_CYCLE: report the last deadlock that an object was part of
 * @handle: the caller's handle
 * @arg: user address of a struct monsync_ioc_cycle
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
long monsync_ioctl_cycle(struct monsync_handle *handle, unsigned long arg)
{
	return monsync_cycle_report(handle->obj, (void __user *)arg);
}

/**
 * monsync_show_fdinfo() - the ->show_fdinfo of a handle
 * @m: the output
 * @file: the handle's file
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_show_fdinfo(struct seq_file *m, struct file *file)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_object *obj = handle->obj;
	struct monsync_ioc_inspect now = {};

	seq_printf(m, "monsync-name:\t%s\n", obj->name);
	seq_printf(m, "monsync-id:\t%llu\n", obj->id);
	seq_printf(m, "monsync-kind:\t%s\n", obj->ops->name);
	seq_printf(m, "monsync-flags:\t0x%x\n", flags_of(handle));
	if (!(file->f_mode & FMODE_READ))
		return;
	monsync_inspect_counts(obj, &now);
	seq_printf(m, "monsync-value:\t%u\n", now.value);
	seq_printf(m, "monsync-consistent:\t%u\n", now.consistent);
	seq_printf(m, "monsync-holders:\t%u\n", now.nr_holders);
	seq_printf(m, "monsync-waiters:\t%u\n", now.nr_waiters);
	seq_printf(m, "monsync-contended:\t%llu\n", now.contended);
	seq_printf(m, "monsync-deaths:\t%llu\n", now.deaths);
	seq_printf(m, "monsync-deadlocks:\t%llu\n", now.deadlocks);
}
