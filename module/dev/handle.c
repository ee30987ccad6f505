// SPDX-License-Identifier: GPL-2.0
/* A handle, which is an object's open file: its file operations, and the table of ioctls. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/indirect_call_wrapper.h>
#include <linux/module.h>
#include <linux/nospec.h>
#include <linux/slab.h>

#include "dev.h"
#include "kinds/kinds.h"

static struct monsync_handle *handle_alloc(void)
{
	struct monsync_handle *handle = kzalloc(sizeof(*handle), GFP_KERNEL_ACCOUNT);

	if (handle) {
		INIT_LIST_HEAD(&handle->clients);
		spin_lock_init(&handle->mappings_lock);
	}
	return handle;
}

static int handle_open(struct inode *inode, struct file *file)
{
	struct monsync_handle *handle = handle_alloc();

	if (!handle)
		return -ENOMEM;
	handle->file = file;
	handle->may_acquire = file->f_mode & FMODE_WRITE || !file_permission(file, MAY_WRITE);
	if (monsync_registry_open(handle, inode)) {
		kfree(handle);
		return -ENOENT;
	}
	handle->by_process = handle->obj->ops->by_process;
	file->private_data = handle;
	return stream_open(inode, file);
}

/**
 * monsync_handle_anonymous() - open a read-write handle without going through a node
 * @obj: the object
 * @any_thread: holds belong to the process, as with MONSYNC_F_ANY_THREAD
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The handle's file, or an ERR_PTR().
 */
struct file *monsync_handle_anonymous(struct monsync_object *obj, bool any_thread)
{
	struct monsync_handle *handle = handle_alloc();
	struct file *file;

	if (!handle)
		return ERR_PTR(-ENOMEM);
	file = anon_inode_getfile("[monsync]", &monsync_handle_fops, handle, O_RDWR);
	if (IS_ERR(file)) {
		kfree(handle);
		return file;
	}
	handle->file = file;
	handle->may_acquire = true;
	handle->any_thread = any_thread;
	handle->by_process = any_thread || obj->ops->by_process;
	monsync_registry_hold(handle, obj);
	stream_open(file_inode(file), file);
	return file;
}

static long reopen(struct monsync_handle *handle, unsigned long flags)
{
	int fd;

	if (flags && (flags != MONSYNC_F_ANY_THREAD || handle->obj->ops->has_tokens || handle->obj->parties))
		return -EINVAL;
	fd = get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0)
		return fd;
	return monsync_install(fd, monsync_handle_anonymous(handle->obj, flags));
}

static long open_overflow(struct monsync_handle *handle, unsigned long arg)
{
	int fd = handle->obj->flags & MONSYNC_F_UNBOUNDED ? get_unused_fd_flags(O_CLOEXEC) : -EINVAL;

	return fd < 0 ? fd : monsync_install(fd, monsync_get_overflow(handle->obj));
}

static int handle_release(struct inode *inode, struct file *file)
{
	struct monsync_handle *handle = file->private_data;

	monsync_end_all_clients(handle);
	monsync_registry_close(handle);
	kfree(handle);
	return 0;
}

#define MONITOR	BIT(MONSYNC_KIND_MONITOR)
#define SEM	BIT(MONSYNC_KIND_SEM)
#define SET	BIT(MONSYNC_KIND_SET)
#define MON_SET	BIT(MONSYNC_CLASS_MONITORS)
#define SEM_SET	BIT(MONSYNC_CLASS_SEMAPHORES)
#define SETS	(SET | MON_SET | SEM_SET)
#define CONDS	(MONITOR | MON_SET)
#define RWLOCK	BIT(MONSYNC_KIND_RWLOCK)
#define RWLOCKS	(RWLOCK | SET)
#define LOCKS	(CONDS | RWLOCKS)
#define SLOTS	BIT(MONSYNC_KIND_SLOTS)
#define HELD	(LOCKS | SEM | SEM_SET)
#define BARRIER	BIT(MONSYNC_KIND_BARRIER)
#define MEMBERS	(MONITOR | SLOTS | BARRIER)
#define EVERY	(HELD | SLOTS | BARRIER)
#define RW	(FMODE_READ | FMODE_WRITE)
#define IOCTL(name, ...) \
	[_IOC_NR(MONSYNC_IOC_##name)] = { MONSYNC_IOC_##name, __VA_ARGS__ }

static const struct handle_ioctl {
	unsigned int cmd;
	u16 kinds;
	u16 has_arg;	/* the kinds for which the argument may be other than 0 */
	fmode_t mode;
	long (*run)(struct monsync_handle *handle, unsigned long arg);
} ioctls[] = {
	IOCTL(INFO,		EVERY,	 EVERY,	0,		monsync_ioctl_info),
	IOCTL(INSPECT,		EVERY,	 EVERY,	FMODE_READ,	monsync_ioctl_inspect),
	IOCTL(CYCLE,		EVERY,	 EVERY,	FMODE_READ,	monsync_ioctl_cycle),
	IOCTL(INCONSISTENT,	SETS,	 EVERY,	FMODE_READ,	monsync_ioctl_inconsistent),
	IOCTL(REOPEN,		EVERY,	 EVERY,	RW,		reopen),
	IOCTL(DISCARD,		EVERY,	 0,	RW,		monsync_registry_discard),
	IOCTL(UNLINK_UNCHANGED,	EVERY,	 0,	FMODE_READ,	monsync_registry_unlink_unchanged),
	IOCTL(JOIN,		EVERY,	 EVERY,	RW,		monsync_ioctl_join),
	IOCTL(THREAD_ENDS,	EVERY,	 0,	RW,		monsync_ioctl_thread_ends),
	IOCTL(ACQUIRE,		HELD,	 EVERY,	RW,		monsync_ioctl_acquire),
	IOCTL(ANY,		HELD,	 EVERY,	RW,		monsync_ioctl_any),
	IOCTL(ALL,		HELD,	 EVERY,	RW,		monsync_ioctl_all),
	IOCTL(REQUEST,		EVERY,	 EVERY,	RW,		monsync_ioctl_request),
	IOCTL(MARK_CONSISTENT,	LOCKS,	 SETS,	RW,		monsync_ioctl_mark_consistent),
	IOCTL(MARK_INCONSISTENT, MONITOR | RWLOCKS, SET, RW,	monsync_ioctl_mark_inconsistent),
	IOCTL(LEAVE,		MONITOR, 0,	RW,		monsync_ioctl_release),
	IOCTL(WAIT,		CONDS,	 EVERY,	RW,		monsync_ioctl_wait),
	IOCTL(WAIT_OR_LEAVE,	MONITOR, EVERY,	RW,		monsync_ioctl_wait_or_leave),
	IOCTL(REENTER,		MONITOR, 0,	RW,		monsync_ioctl_reenter),
	IOCTL(CANCEL_WAIT,	CONDS,	 0,	RW,		monsync_ioctl_cancel_wait),
	IOCTL(SIGNAL,		CONDS,	 EVERY,	RW,		monsync_ioctl_signal),
	IOCTL(BROADCAST,	CONDS,	 EVERY,	RW,		monsync_ioctl_broadcast),
	IOCTL(SIGNAL_LEAVE,	MONITOR, EVERY,	RW,		monsync_ioctl_signal_leave),
	IOCTL(OVERFLOW,		MONITOR, 0,	RW,		open_overflow),
	IOCTL(UP,		SEM,	 EVERY,	RW,		monsync_ioctl_up),
	IOCTL(GIVE_BACK,	SEM,	 EVERY,	RW,		monsync_ioctl_give_back),
	IOCTL(REDUCE,		SEM,	 EVERY,	RW,		monsync_ioctl_reduce),
	IOCTL(END_TRANSFER, SEM | SEM_SET, SEM_SET, RW,		monsync_ioctl_end_transfer),
	IOCTL(UNLOCK,	RWLOCKS | SETS,	 SETS,	RW,		monsync_ioctl_release),
	IOCTL(DOWNGRADE,	RWLOCKS, SET,	RW,		monsync_ioctl_downgrade),
	IOCTL(TRY_UPGRADE,	RWLOCKS, SET,	RW,		monsync_ioctl_try_upgrade),
	IOCTL(SET_UP,		SEM_SET, EVERY,	RW,		monsync_ioctl_set_up),
	IOCTL(SET_VALUE, MON_SET | SEM_SET, EVERY, RW,		monsync_ioctl_set_value),
	IOCTL(DISOWN,		MON_SET, EVERY,	RW,		monsync_ioctl_disown),
	IOCTL(FORCE_UNLOCK,	MON_SET, EVERY,	RW,		monsync_ioctl_force_unlock),
	IOCTL(EVENT_WAIT,	SLOTS,	 EVERY,	RW,		monsync_ioctl_event_wait),
	IOCTL(NOTIFY_MESSAGE,	SLOTS,	 EVERY,	RW,		monsync_ioctl_notify_message),
	IOCTL(NOTIFY_ROOM,	SLOTS,	 EVERY,	RW,		monsync_ioctl_notify_room),
	IOCTL(WHO,		SLOTS,	 EVERY,	FMODE_READ,	monsync_ioctl_who),
	IOCTL(ENROLL,		MEMBERS, EVERY,	RW,		monsync_ioctl_enroll),
	IOCTL(RESIGN,		MEMBERS, 0,	RW,		monsync_ioctl_resign),
	IOCTL(FORGET,		MEMBERS, EVERY,	RW,		monsync_ioctl_forget),
	IOCTL(LOST,		MEMBERS, EVERY,	FMODE_READ,	monsync_ioctl_lost),
	IOCTL(MEMBERS,		MEMBERS, EVERY,	FMODE_READ,	monsync_ioctl_members),
	IOCTL(RESET,		BARRIER, 0,	RW,		monsync_ioctl_reset),
	IOCTL(CHECK_IN,		BARRIER, 0,	RW,		monsync_ioctl_check_in),
	IOCTL(AWAIT_ROUND,	BARRIER, EVERY,	RW,		monsync_ioctl_await_round),
	IOCTL(WAKE_PARTIES,	BARRIER, 0,	RW,		monsync_ioctl_wake_parties),
};

static long handle_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct monsync_handle *handle = file->private_data;
	const struct handle_ioctl *ioctl;
	unsigned int nr = _IOC_NR(cmd), kind = BIT(handle->obj->ops->ioctl_class);

	if (nr >= ARRAY_SIZE(ioctls))
		return -ENOTTY;
	ioctl = &ioctls[array_index_nospec(nr, ARRAY_SIZE(ioctls))];
	if (ioctl->cmd != cmd || !ioctl->run)
		return -ENOTTY;
	if (!monsync_file_allows(file, ioctl->mode))
		return -EBADF;
	if (!(ioctl->kinds & kind) || (arg && !(ioctl->has_arg & kind)))
		return -EINVAL;
	return INDIRECT_CALL_2(ioctl->run, monsync_ioctl_acquire, monsync_ioctl_release,
			       handle, arg);
}

static __poll_t handle_poll(struct file *file, poll_table *table)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_object *obj = handle->obj;

	/* Polling slows the object down, which a user who may only inspect it must not do. */
	if (!handle->may_acquire || !obj->ops->poll)
		return EPOLLERR;
	poll_wait(file, &obj->pollers, table);
	return obj->ops->poll(obj, poll_requested_events(table));
}

const struct file_operations monsync_handle_fops = {
	.owner		= THIS_MODULE,
	.open		= handle_open,
	.flush		= monsync_flush,
	.release	= handle_release,
	.unlocked_ioctl	= handle_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
	.mmap		= monsync_mmap,
	.read		= monsync_jobserver_read,
	.write		= monsync_jobserver_write,
	.poll		= handle_poll,
	.show_fdinfo	= monsync_show_fdinfo,
};
