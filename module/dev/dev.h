/* SPDX-License-Identifier: GPL-2.0 */
/* The module's interface to user space: device nodes, file operations and ioctls. */
#ifndef MONSYNC_DEV_H
#define MONSYNC_DEV_H

#include <linux/file.h>
#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/poll.h>
#include <linux/seq_file.h>

#include "core/core.h"

/* node.c */
struct dentry *monsync_node_draft(dev_t dev, umode_t mode, kuid_t uid, kgid_t gid);
struct file *monsync_node_open(struct dentry *node, struct vfsmount *mnt);
int monsync_node_publish(struct dentry *node, const char *name);
void monsync_node_remove(struct dentry *node);
int monsync_node_init(void);
void monsync_node_exit(void);

/* registry.c */
bool monsync_name_is_valid(const char name[MONSYNC_NAME_SIZE]);
struct file *monsync_registry_create(struct monsync_ioc_create *args,
				     const struct monsync_kind_ops *ops, struct vfsmount *mnt);
int monsync_registry_unlink(const char *name, bool only_if_idle);
long monsync_registry_unlink_unchanged(struct monsync_handle *handle, unsigned long unused);
long monsync_registry_discard(struct monsync_handle *handle, unsigned long unused);
void monsync_registry_hold(struct monsync_handle *handle, struct monsync_object *obj);
int monsync_registry_open(struct monsync_handle *handle, struct inode *inode);
void monsync_registry_close(struct monsync_handle *handle);
int monsync_registry_init(const struct file_operations *fops);
void monsync_registry_exit(void);

/* descriptors.c */
bool monsync_has_descriptor(struct file *file);
bool monsync_is_last_close(struct file *file);

/* mmap.c */
enum monsync_mapping_state {
	MONSYNC_LIVE,
	MONSYNC_IN_DOUBT,	/* unmapped; the next fault checks for a remaining descriptor */
	MONSYNC_REVOKED,	/* it shows a page whose words are always closed */
};

u64 monsync_annex_offset(const struct monsync_object *obj);
u64 monsync_words_offset(const struct monsync_object *obj);
u64 monsync_lines_offset(const struct monsync_object *obj);
int monsync_mmap(struct file *file, struct vm_area_struct *vma);
bool monsync_is_only_mapped(struct monsync_handle *handle, struct mm_struct *mm);
bool monsync_unmap_words(struct monsync_handle *handle, struct mm_struct *mm,
			 enum monsync_mapping_state state);

/* close.c */
int monsync_flush(struct file *file, fl_owner_t table);
void monsync_end_all_clients(struct monsync_handle *handle);

/* caller.c */
struct monsync_client *monsync_caller(struct monsync_handle *handle, bool by_process);
int monsync_make_client(struct monsync_handle *handle, bool by_process);
struct monsync_client *monsync_lock_and_find_client(struct monsync_handle *handle, bool by_process);
struct monsync_hold *monsync_lock_and_find_hold(struct monsync_handle *handle, u32 index, u32 op);
struct monsync_hold *monsync_hold_of_caller(struct monsync_handle *handle, unsigned long index, u64 releases);

/**
 * monsync_as_holder() - lock the object, and call a function with the caller's hold
 * @handle: the caller's handle
 * @index: the lock's index in a set, else 0
 * @act: the function; it is called only if the caller holds the lock
 * @value: the second argument of @act
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The result of @act, or an error from monsync_hold_of_caller().
 */
static __always_inline int monsync_as_holder(struct monsync_handle *handle, unsigned long index,
					     int (*act)(struct monsync_hold *, unsigned long),
					     unsigned long value)
{
	struct monsync_hold *hold;
	int ret;

	monsync_lock_object(handle->obj);
	hold = monsync_hold_of_caller(handle, index, 0);
	ret = PTR_ERR_OR_ZERO(hold) ?: act(hold, value);
	monsync_unlock_object(handle->obj);
	return ret;
}

/**
 * monsync_install() - install a file in a reserved descriptor
 * @fd: the descriptor, which is freed if @file is an error
 * @file: the file, or an ERR_PTR()
 *
 * Context: Process context.
 * Return: @fd, or the error in @file.
 */
static inline int monsync_install(int fd, struct file *file)
{
	if (IS_ERR(file)) {
		put_unused_fd(fd);
		return PTR_ERR(file);
	}
	fd_install(fd, file);
	return fd;
}

/**
 * monsync_request_init() - validate an acquisition from user space, and fill in its request
 * @req: a zeroed request
 * @obj: the object
 * @op: MONSYNC_OP_*
 * @n: the ioctl's count field: the index of a set's lock, a semaphore's tokens, or else 1
 *
 * Context: Any context.
 * Return: 0, or -EINVAL.
 */
static inline int monsync_request_init(struct monsync_request *req, struct monsync_object *obj,
				       u32 op, u32 n)
{
	if (op > MONSYNC_OP_WRITE || !(obj->ops->acquire_ops & BIT(op)))
		return -EINVAL;
	if (obj->set ? n >= obj->count : !n || n > (obj->max ?: 1))
		return -EINVAL;
	req->obj = obj;
	req->op = op;
	req->count = obj->set ? 1 : n;
	req->index = obj->set ? n : 0;
	return 0;
}

/**
 * monsync_file_allows() - check the access mode of a file
 * @file: the file
 * @mode: FMODE_* bits
 *
 * Context: Any context.
 * Return: True if @file has every bit of @mode.
 */
static inline bool monsync_file_allows(const struct file *file, fmode_t mode)
{
	return (file->f_mode & mode) == mode;
}

/* acquire.c */
ktime_t monsync_arrival_from_user(u64 arrival);
void monsync_arrival_to_user(__u64 __user *user, u64 was, ktime_t arrival, int result);
long monsync_ioctl_acquire(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_release(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_mark_consistent(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_mark_inconsistent(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_downgrade(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_try_upgrade(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_give_back(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_up(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_reduce(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_set_up(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_set_value(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_disown(struct monsync_handle *handle, unsigned long index);
long monsync_ioctl_force_unlock(struct monsync_handle *handle, unsigned long index);

/* condition.c */
long monsync_ioctl_wait(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_wait_or_leave(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_reenter(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_cancel_wait(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_signal(struct monsync_handle *handle, unsigned long cond);
long monsync_ioctl_broadcast(struct monsync_handle *handle, unsigned long cond);
long monsync_ioctl_signal_leave(struct monsync_handle *handle, unsigned long cond);

/* eventcount.c */
long monsync_ioctl_event_wait(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_notify_message(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_notify_room(struct monsync_handle *handle, unsigned long count);
long monsync_ioctl_who(struct monsync_handle *handle, unsigned long id);

/* members.c */
struct monsync_member *monsync_member_of_caller(struct monsync_handle *handle);
void monsync_note_loss_heard(struct monsync_handle *handle);
long monsync_ioctl_enroll(struct monsync_handle *handle, unsigned long role);
long monsync_ioctl_resign(struct monsync_handle *handle, unsigned long unused);
long monsync_ioctl_forget(struct monsync_handle *handle, unsigned long number);
long monsync_ioctl_reset(struct monsync_handle *handle, unsigned long unused);
long monsync_ioctl_lost(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_members(struct monsync_handle *handle, unsigned long arg);

/* barrier.c */
int monsync_start_barrier_wait(struct monsync_request *req, struct monsync_handle *handle);
long monsync_ioctl_check_in(struct monsync_handle *handle, unsigned long unused);
long monsync_ioctl_await_round(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_wake_parties(struct monsync_handle *handle, unsigned long unused);

/* many.c */
long monsync_ioctl_any(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_all(struct monsync_handle *handle, unsigned long arg);

/* pollable.c */
long monsync_ioctl_request(struct monsync_handle *handle, unsigned long arg);

/* jobserver.c */
ssize_t monsync_jobserver_read(struct file *file, char __user *buf, size_t len, loff_t *pos);
ssize_t monsync_jobserver_write(struct file *file, const char __user *buf, size_t len,
				loff_t *pos);

/* join.c */
long monsync_ioctl_join(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_thread_ends(struct monsync_handle *handle, unsigned long unused);
long monsync_ioctl_end_transfer(struct monsync_handle *handle, unsigned long index);

/* query.c */
long monsync_ioctl_info(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_inspect(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_inconsistent(struct monsync_handle *handle, unsigned long arg);
long monsync_ioctl_cycle(struct monsync_handle *handle, unsigned long arg);
void monsync_show_fdinfo(struct seq_file *m, struct file *file);

/* handle.c */
extern const struct file_operations monsync_handle_fops;
struct file *monsync_handle_anonymous(struct monsync_object *obj, bool any_thread);

/* control.c */
int monsync_control_init(void);
void monsync_control_exit(void);

#endif /* MONSYNC_DEV_H */
