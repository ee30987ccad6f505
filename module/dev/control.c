// SPDX-License-Identifier: GPL-2.0
/* /dev/monsync/control, which creates and unlinks objects. */
#include <linux/file.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/uaccess.h>

#include "dev.h"
#include "kinds/kinds.h"
#include "pi/pi.h"

#define ANY_KIND_FLAGS	(MONSYNC_F_POPULATE | MONSYNC_F_TEMPORARY | MONSYNC_F_FIFO | MONSYNC_F_PRIORITY)
#define ANONYMOUS_FLAGS	(MONSYNC_F_MONITORS | MONSYNC_F_SEMAPHORES | MONSYNC_F_UNBOUNDED)
#define ORDER_FLAGS	(MONSYNC_F_FIFO | MONSYNC_F_PREFER_READERS | MONSYNC_F_PREFER_WRITERS)

static const struct monsync_kind_ops *ops_of(u32 kind, u32 flags)
{
	switch (kind) {
	case MONSYNC_KIND_MONITOR:
		return flags & MONSYNC_F_QUEUE ? &monsync_byte_queue_ops : &monsync_monitor_ops;
	case MONSYNC_KIND_SEM:
		return &monsync_sem_ops;
	case MONSYNC_KIND_RWLOCK:
		return &monsync_rwlock_ops;
	case MONSYNC_KIND_SET:
		if (flags & MONSYNC_F_MONITORS)
			return &monsync_monitor_set_ops;
		return flags & MONSYNC_F_SEMAPHORES ? &monsync_sem_set_ops : &monsync_rwlock_set_ops;
	case MONSYNC_KIND_SLOTS:
		return &monsync_slots_ops;
	case MONSYNC_KIND_BARRIER:
		return &monsync_barrier_ops;
	}
	return NULL;
}

static bool sizes_are_valid(const struct monsync_ioc_create *args)
{
	bool sem = args->kind == MONSYNC_KIND_SEM, set = args->kind == MONSYNC_KIND_SET;

	if (args->max > (sem ? MONSYNC_TOKENS_MAX : 0) || args->value > args->max)
		return false;
	if (args->kind == MONSYNC_KIND_SLOTS)
		return args->count - 1 < MONSYNC_SLOTS_MAX && args->message_size - 1 < MONSYNC_MESSAGE_MAX &&
		       !args->data_size && !args->undo_size &&
		       !(args->flags & ~(MONSYNC_F_TEMPORARY | MONSYNC_F_POPULATE));
	if (args->message_size || (args->flags & (MONSYNC_F_PEEKABLE | MONSYNC_F_POPULATE) && !args->data_size))
		return false;
	if (args->kind == MONSYNC_KIND_BARRIER)
		return args->count - 1 < MONSYNC_PARTIES_MAX && !args->undo_size &&
		       !(args->flags & (MONSYNC_F_FIFO | MONSYNC_F_PRIORITY));
	if (set ? !args->count || args->count > MONSYNC_SET_MAX : args->count)
		return false;
	if (args->flags & MONSYNC_F_MONITORS && args->count > MONSYNC_MONITORS_MAX)
		return false;
	return !args->undo_size || (!sem && !(args->flags & (MONSYNC_F_MONITORS | MONSYNC_F_SEMAPHORES)));
}

static bool is_valid(const struct monsync_ioc_create *args, const struct monsync_kind_ops *ops)
{
	if (!ops || args->pad || memchr_inv(args->reserved, 0, sizeof(args->reserved)))
		return false;
	if (args->flags & ~(ANY_KIND_FLAGS | ops->flags) || hweight32(args->flags & ORDER_FLAGS) > 1)
		return false;
	if (args->flags & ANONYMOUS_FLAGS && (args->name[0] || args->flags & MONSYNC_F_PRIORITY))
		return false;
	return !(args->mode & ~0777) && sizes_are_valid(args);
}

static struct file *create_anonymous(const struct monsync_ioc_create *args,
				     const struct monsync_kind_ops *ops)
{
	struct monsync_object *obj = monsync_object_create(args, ops);
	struct file *file;

	if (IS_ERR(obj))
		return ERR_CAST(obj);
	file = monsync_handle_anonymous(obj, false);
	monsync_object_put(obj);
	return file;
}

static struct file *create(struct monsync_ioc_create *args, struct vfsmount *mnt)
{
	const struct monsync_kind_ops *ops = ops_of(args->kind, args->flags);
	bool named = memchr_inv(args->name, 0, sizeof(args->name));

	if (args->kind == MONSYNC_KIND_SEM && !args->max)
		args->max = MONSYNC_TOKENS_MAX;
	if ((named && !monsync_name_is_valid(args->name)) || !is_valid(args, ops))
		return ERR_PTR(-EINVAL);
	/* No quota is that large, and sums and products of the sizes then cannot overflow. */
	if (args->data_size >> 60 || args->undo_size >> (args->count ? 36 : 60))
		return ERR_PTR(-ENOSPC);
	if (args->flags & MONSYNC_F_PRIORITY && monsync_donors_refill())
		return ERR_PTR(-ENOMEM);
	return named ? monsync_registry_create(args, ops, mnt) : create_anonymous(args, ops);
}

static long control_create(struct file *file, struct monsync_ioc_create __user *user)
{
	struct monsync_ioc_create args;
	int fd;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;

	/* Nothing may fail once the name is published, so reserve the descriptor first. */
	fd = get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0)
		return fd;
	fd = monsync_install(fd, create(&args, file->f_path.mnt));
	return fd == -EEXIST && put_user(args.existing, &user->existing) ? -EFAULT : fd;
}

static long control_unlink(struct monsync_ioc_unlink __user *user, bool only_if_idle)
{
	struct monsync_ioc_unlink args;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	if (!monsync_name_is_valid(args.name))
		return -EINVAL;
	return monsync_registry_unlink(args.name, only_if_idle);
}

static long control_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	if (cmd != MONSYNC_IOC_CREATE && cmd != MONSYNC_IOC_UNLINK && cmd != MONSYNC_IOC_UNLINK_IDLE)
		return -ENOTTY;
	if (!monsync_file_allows(file, FMODE_READ | FMODE_WRITE))
		return -EBADF;
	if (cmd == MONSYNC_IOC_CREATE)
		return control_create(file, (void __user *)arg);
	return control_unlink((void __user *)arg, cmd == MONSYNC_IOC_UNLINK_IDLE);
}

static const struct file_operations control_fops = {
	.owner		= THIS_MODULE,
	.open		= nonseekable_open,
	.unlocked_ioctl	= control_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
};

static struct miscdevice control = {
	.minor		= MISC_DYNAMIC_MINOR,
	.name		= "monsync",
	.nodename	= "monsync/control",
	.mode		= 0600,
	.fops		= &control_fops,
};

module_param_named(control_minor, control.minor, int, 0444);
MODULE_PARM_DESC(control_minor, "The minor number of the control node, from 128 to 254; by default any that is free");

/**
 * monsync_control_init() - register /dev/monsync/control
 *
 * Context: Module initialization. May sleep.
 * Return: 0, or a negative errno.
 */
int monsync_control_init(void)
{
	int minor = control.minor;
	int err;

	/* Older kernels give the numbers below 128 to other drivers, even if one is in use here. */
	err = minor < 128 || minor > MISC_DYNAMIC_MINOR ? -EINVAL : misc_register(&control);
	if (err)
		pr_err("monsync: cannot register minor number %d for the control node: %pe\n", minor, ERR_PTR(err));
	return err;
}

/**
 * monsync_control_exit() - remove /dev/monsync/control
 *
 * Context: Module exit. May sleep.
 */
void monsync_control_exit(void)
{
	misc_deregister(&control);
}
