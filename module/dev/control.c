// SPDX-License-Identifier: GPL-2.0
/* /dev/monsync/control, which creates and unlinks objects. */
#include <linux/file.h>
#include <linux/miscdevice.h>
#include <linux/module.h>

#include "core.h"

static struct file *create_anonymous(const struct monsync_ioc_create *args)
{
	struct monsync_object *obj = monsync_object_create(args);
	struct file *file;

	if (IS_ERR(obj))
		return ERR_CAST(obj);
	file = monsync_handle_anonymous(obj);
	monsync_object_put(obj);
	return file;
}

static long control_create(struct monsync_ioc_create __user *user)
{
	struct monsync_ioc_create args;
	struct file *file;
	bool named;
	int fd;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	named = memchr_inv(args.name, 0, sizeof(args.name));
	if ((named && !monsync_name_is_valid(args.name)) || !monsync_object_args_are_valid(&args))
		return -EINVAL;

	/* Nothing may fail once the name is out, so the descriptor comes first. */
	fd = get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0)
		return fd;
	file = named ? monsync_registry_create(&args) : create_anonymous(&args);
	if (IS_ERR(file)) {
		put_unused_fd(fd);
		if (PTR_ERR(file) == -EEXIST && put_user(args.existing, &user->existing))
			return -EFAULT;
		return PTR_ERR(file);
	}
	fd_install(fd, file);
	return fd;
}

static long control_unlink(struct monsync_ioc_unlink __user *user)
{
	struct monsync_ioc_unlink args;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	if (!monsync_name_is_valid(args.name))
		return -EINVAL;
	return monsync_registry_unlink(args.name);
}

static long control_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	if (cmd != MONSYNC_IOC_CREATE && cmd != MONSYNC_IOC_UNLINK)
		return -ENOTTY;
	if (!monsync_file_allows(file, FMODE_READ | FMODE_WRITE))
		return -EBADF;
	if (cmd == MONSYNC_IOC_CREATE)
		return control_create((void __user *)arg);
	return control_unlink((void __user *)arg);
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

int monsync_control_init(void)
{
	return misc_register(&control);
}

void monsync_control_exit(void)
{
	misc_deregister(&control);
}
