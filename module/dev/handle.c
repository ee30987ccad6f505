// SPDX-License-Identifier: GPL-2.0
/* An object's file: opening, closing, and the table of ioctls. */
#include <linux/anon_inodes.h>
#include <linux/fdtable.h>
#include <linux/file.h>
#include <linux/indirect_call_wrapper.h>
#include <linux/module.h>
#include <linux/nospec.h>
#include <linux/slab.h>

#include "core.h"

static struct monsync_handle *handle_alloc(bool may_borrow)
{
	struct monsync_handle *handle = kzalloc(sizeof(*handle), GFP_KERNEL_ACCOUNT);

	if (handle) {
		INIT_LIST_HEAD(&handle->clients);
		handle->may_borrow = may_borrow;
	}
	return handle;
}

static int handle_open(struct inode *inode, struct file *file)
{
	struct monsync_handle *handle;

	handle = handle_alloc(file->f_mode & FMODE_WRITE || !file_permission(file, MAY_WRITE));
	if (!handle)
		return -ENOMEM;
	handle->obj = monsync_registry_open(inode);
	if (!handle->obj) {
		kfree(handle);
		return -ENOENT;
	}
	file->private_data = handle;
	return stream_open(inode, file);
}

struct file *monsync_handle_anonymous(struct monsync_object *obj)
{
	struct monsync_handle *handle = handle_alloc(true);
	struct file *file;

	if (!handle)
		return ERR_PTR(-ENOMEM);
	file = anon_inode_getfile("[monsync]", &monsync_handle_fops, handle, O_RDWR);
	if (IS_ERR(file)) {
		kfree(handle);
		return file;
	}
	kref_get(&obj->ref);
	handle->obj = obj;
	stream_open(file_inode(file), file);
	return file;
}

static int is_file(const void *wanted, struct file *file, unsigned int fd)
{
	return file == wanted;
}

/* In ->flush: has the calling process let go of its last descriptor of @file? */
bool monsync_is_last_close(struct file *file, fl_owner_t table)
{
	if (current->flags & PF_EXITING)
		return !atomic_read(&current->signal->live);
	if (!table || table != current->files)
		return false;
	return file_count(file) == 1 || !iterate_fd(table, 0, is_file, file);
}

/*
 * ->release has to wait for every forked child and every mapping, but ->flush
 * comes with each close. It also makes sure that a dead process holds nothing by
 * the time that wait() tells of it.
 */
static int handle_flush(struct file *file, fl_owner_t table)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_object *obj = handle->obj;
	struct monsync_client *client;

	monsync_lock(obj);
	client = monsync_client_of_process(obj, handle);
	monsync_unlock(obj);
	if (!client || !monsync_is_last_close(file, table))
		return 0;

	monsync_lock(obj);
	while ((client = monsync_client_of_process(obj, handle)))
		monsync_client_end(client);
	monsync_unlock(obj);
	return 0;
}

/* Clients are left only if a call raced with the last close. */
static int handle_release(struct inode *inode, struct file *file)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_object *obj = handle->obj;
	struct monsync_client *client, *next;

	monsync_lock(obj);
	list_for_each_entry_safe(client, next, &handle->clients, of_handle)
		monsync_client_end(client);
	monsync_unlock(obj);
	if (obj->name[0])
		monsync_registry_close(obj);
	monsync_object_put(obj);
	kfree(handle);
	return 0;
}

#define MONITOR	BIT(MONSYNC_KIND_MONITOR)
#define SEM	BIT(MONSYNC_KIND_SEM)
#define RWLOCK	BIT(MONSYNC_KIND_RWLOCK)
#define EVERY	(MONITOR | SEM | RWLOCK)
#define RW	(FMODE_READ | FMODE_WRITE)
#define IOCTL(name, ...) \
	[_IOC_NR(MONSYNC_IOC_##name)] = { MONSYNC_IOC_##name, __VA_ARGS__ }

static const struct handle_ioctl {
	unsigned int cmd;
	u8 kinds;
	bool has_arg;
	fmode_t mode;
	long (*run)(struct monsync_handle *handle, unsigned long arg);
} ioctls[] = {
	IOCTL(INFO,		EVERY,	 true,	0,		monsync_ioctl_info),
	IOCTL(INSPECT,		EVERY,	 true,	FMODE_READ,	monsync_ioctl_inspect),
	IOCTL(CYCLE,		EVERY,	 true,	FMODE_READ,	monsync_ioctl_cycle),
	IOCTL(JOIN,		EVERY,	 true,	RW,		monsync_ioctl_join),
	IOCTL(ACQUIRE,		EVERY,	 true,	RW,		monsync_ioctl_acquire),
	IOCTL(ANY,		EVERY,	 true,	RW,		monsync_ioctl_any),
	IOCTL(ALL,		EVERY,	 true,	RW,		monsync_ioctl_all),
	IOCTL(REQUEST,		EVERY,	 true,	RW,		monsync_ioctl_request),
	IOCTL(MARK_CONSISTENT,	MONITOR | RWLOCK, false, RW,	monsync_ioctl_mark_consistent),
	IOCTL(LEAVE,		MONITOR, false,	RW,		monsync_ioctl_release),
	IOCTL(WAIT,		MONITOR, true,	RW,		monsync_ioctl_wait),
	IOCTL(CANCEL_WAIT,	MONITOR, false,	RW,		monsync_ioctl_cancel_wait),
	IOCTL(SIGNAL,		MONITOR, true,	RW,		monsync_ioctl_signal),
	IOCTL(BROADCAST,	MONITOR, true,	RW,		monsync_ioctl_broadcast),
	IOCTL(SIGNAL_LEAVE,	MONITOR, true,	RW,		monsync_ioctl_signal_leave),
	IOCTL(UP,		SEM,	 true,	RW,		monsync_ioctl_up),
	IOCTL(GIVE_BACK,	SEM,	 true,	RW,		monsync_ioctl_give_back),
	IOCTL(UNLOCK,		RWLOCK,	 false,	RW,		monsync_ioctl_release),
	IOCTL(DOWNGRADE,	RWLOCK,	 false,	RW,		monsync_ioctl_downgrade),
	IOCTL(TRY_UPGRADE,	RWLOCK,	 false,	RW,		monsync_ioctl_try_upgrade),
};

static long handle_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct monsync_handle *handle = file->private_data;
	const struct handle_ioctl *ioctl;
	unsigned int nr = _IOC_NR(cmd);

	if (nr >= ARRAY_SIZE(ioctls))
		return -ENOTTY;
	ioctl = &ioctls[array_index_nospec(nr, ARRAY_SIZE(ioctls))];
	if (ioctl->cmd != cmd || !ioctl->run)
		return -ENOTTY;
	if (!monsync_file_allows(file, ioctl->mode))
		return -EBADF;
	if (!(ioctl->kinds & BIT(handle->obj->kind)) || (arg && !ioctl->has_arg))
		return -EINVAL;
	return INDIRECT_CALL_2(ioctl->run, monsync_ioctl_acquire, monsync_ioctl_release,
			       handle, arg);
}

const struct file_operations monsync_handle_fops = {
	.owner		= THIS_MODULE,
	.open		= handle_open,
	.flush		= handle_flush,
	.release	= handle_release,
	.unlocked_ioctl	= handle_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
	.mmap		= monsync_mmap,
	.read		= monsync_jobserver_read,
	.write		= monsync_jobserver_write,
	.poll		= monsync_jobserver_poll,
	.show_fdinfo	= monsync_show_fdinfo,
};
