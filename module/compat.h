/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the kernel must offer, and how kernels differ. The module is written for
 * the newest kernel, and this file gives its interfaces to older ones. Each
 * HAVE_ macro comes from the script "probe", which kbuild runs first.
 */
#ifndef MONSYNC_COMPAT_H
#define MONSYNC_COMPAT_H

#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/mm.h>
#include <linux/namei.h>
#include <linux/sched/signal.h>
#include <linux/version.h>

#include "probed.h"

#if LINUX_VERSION_CODE < KERNEL_VERSION(5, 15, 0) && !(defined(RHEL_MAJOR) && RHEL_MAJOR >= 9)
#error "monsync needs Linux 5.15 or later, or the kernel of RHEL 9"
#endif
#ifndef CONFIG_TRACEPOINTS
#error "monsync needs CONFIG_TRACEPOINTS, to learn that a thread has ended"
#endif
#ifndef CONFIG_RT_MUTEXES
#error "monsync needs CONFIG_RT_MUTEXES, to lend priorities"
#endif
#ifndef CONFIG_DEVTMPFS
#error "monsync needs CONFIG_DEVTMPFS, for its nodes"
#endif
#ifndef CONFIG_64BIT
#error "monsync needs a 64-bit kernel, on which 32-bit programs can use it too"
#endif

/* The scheduler */

/* The parameters of a probe on sched_process_exit, after the data pointer. */
#ifdef HAVE_EXIT_GROUP_DEAD
#define SCHED_PROCESS_EXIT_PARAMS(task) struct task_struct *task, bool group_dead
#else
#define SCHED_PROCESS_EXIT_PARAMS(task) struct task_struct *task
#endif

#ifndef HAVE_GROUP_EXEC_TASK
#define group_exec_task group_exit_task
#endif

#ifndef SIGNAL_GROUP_COREDUMP
#define SIGNAL_GROUP_COREDUMP 0
#endif

#ifndef PF_POSTCOREDUMP
#define PF_POSTCOREDUMP 0
#endif

/*
 * Has a thread begun to exit, after a barrier that follows its last access in user space? Before
 * Linux 6.1, do_exit() may set PF_EXITING with no such barrier. It changes futex_state after a full
 * barrier, and still before pthread_join() can return.
 */
#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 1, 0)
#define task_is_exiting(task) (READ_ONCE((task)->flags) & PF_EXITING)
#elif defined(CONFIG_FUTEX)
#define task_is_exiting(task) (READ_ONCE((task)->flags) & PF_EXITING && READ_ONCE((task)->futex_state))
#else
#error "monsync needs CONFIG_FUTEX on this kernel, to learn that a thread has stopped"
#endif

#ifndef CONFIG_SMP
#define owner_on_cpu(task) ((task) == current)
#elif !defined(HAVE_OWNER_ON_CPU)
#define owner_on_cpu(task) READ_ONCE((task)->on_cpu)
#endif

#ifndef HAVE_TASK_IS_RUNNABLE
#define task_is_runnable(task) READ_ONCE((task)->on_rq)
#endif

#ifndef HAVE_HRTIMER_SETUP
/**
 * hrtimer_setup() - initialize a timer and set its callback
 * @timer: the timer
 * @function: the callback
 * @clock: the clock to use
 * @mode: the mode of the timer
 *
 * Context: Any context.
 */
static inline void hrtimer_setup(struct hrtimer *timer,
				 enum hrtimer_restart (*function)(struct hrtimer *),
				 clockid_t clock, enum hrtimer_mode mode)
{
	hrtimer_init(timer, clock, mode);
	timer->function = function;
}
#endif

/* Memory */

/* Flags for shmem_file_setup(). */
#ifdef HAVE_SHMEM_VMA_FLAGS
#define SHMEM_NO_FLAGS ((vma_flags_t){})
#define SHMEM_NORESERVE mk_vma_flags(VMA_NORESERVE_BIT)
#else
#define SHMEM_NO_FLAGS 0
#define SHMEM_NORESERVE VM_NORESERVE
#endif

#ifndef HAVE_VM_FLAGS_SET
/**
 * vm_flags_set() - add flags to a mapping
 * @vma: the mapping
 * @flags: the VM_* flags to add
 *
 * Context: The mmap_lock is held for writing.
 */
static inline void vm_flags_set(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags |= flags;
}
#endif

#ifndef HAVE_VFS_MMAP
#define vfs_mmap call_mmap
#endif

#ifndef HAVE_ZAP_SPECIAL_VMA_RANGE
#define zap_special_vma_range zap_vma_ptes
#endif

/* Directories */

#ifdef HAVE_VFS_MNT_USERNS
#define NO_IDMAP (&init_user_ns)
#else
#define NO_IDMAP (&nop_mnt_idmap)
#endif

#ifndef HAVE_MKNOD_DELEGATION
#define vfs_mknod(idmap, dir, node, mode, dev, delegated) \
	((void)(delegated), vfs_mknod(idmap, dir, node, mode, dev))
#endif

#ifndef QSTR
#define QSTR(string) ((struct qstr)QSTR_INIT(string, strlen(string)))
#endif

#ifndef HAVE_LOOKUP_NOPERM
/**
 * lookup_noperm() - look up a name in a locked directory
 * @name: the name
 * @dir: the directory
 *
 * Context: The directory's inode is locked. May sleep.
 * Return: A reference to the entry, which may be negative; or an ERR_PTR().
 */
static inline struct dentry *lookup_noperm(struct qstr *name, struct dentry *dir)
{
	return lookup_one_len(name->name, dir, name->len);
}

/**
 * lookup_noperm_positive_unlocked() - look up a name that must exist
 * @name: the name
 * @dir: the directory, which is not locked
 *
 * Context: Process context. May sleep.
 * Return: A reference to the entry, or an ERR_PTR().
 */
static inline struct dentry *lookup_noperm_positive_unlocked(struct qstr *name, struct dentry *dir)
{
	return lookup_positive_unlocked(name->name, dir, name->len);
}
#endif

/* The fields of a struct renamedata, for a rename within @dir. */
#if defined(HAVE_RENAME_IDMAP)
#define RENAME_IDMAPS .mnt_idmap = NO_IDMAP
#elif defined(HAVE_VFS_MNT_USERNS)
#define RENAME_IDMAPS .old_mnt_userns = NO_IDMAP, .new_mnt_userns = NO_IDMAP
#else
#define RENAME_IDMAPS .old_mnt_idmap = NO_IDMAP, .new_mnt_idmap = NO_IDMAP
#endif
#ifdef HAVE_RENAME_PARENTS
#define RENAME_WITHIN(dir) RENAME_IDMAPS, .old_parent = (dir), .new_parent = (dir)
#else
#define RENAME_WITHIN(dir) RENAME_IDMAPS, .old_dir = d_inode(dir), .new_dir = d_inode(dir)
#endif

/*
 * Each start_*() locks a directory and takes a reference to the entry that is to change, and the
 * matching end_*() undoes both. These versions do only what dev/node.c needs. Macros map the
 * kernel's names to compat_*(), so that nothing clashes in a kernel that has only some of them.
 */
#ifndef HAVE_START_RENAMING
#define start_creating_noperm	compat_start_creating
#define start_removing_dentry	compat_start_removing
#define start_renaming_dentry	compat_start_renaming
#define end_creating		compat_end_dirop
#define end_removing		compat_end_dirop
#define end_renaming(rename)	compat_end_dirop((rename)->new_dentry)

/**
 * compat_start_creating() - lock a directory, and look up the name to create
 * @dir: the directory
 * @name: the name
 *
 * Context: Process context. May sleep.
 * Return: A reference to the entry; or an ERR_PTR(), with the directory unlocked.
 */
static inline struct dentry *compat_start_creating(struct dentry *dir, struct qstr *name)
{
	struct dentry *child;

	inode_lock_nested(d_inode(dir), I_MUTEX_PARENT);
	child = lookup_noperm(name, dir);
	if (IS_ERR(child))
		inode_unlock(d_inode(dir));
	return child;
}

/**
 * compat_end_dirop() - unlock an entry's directory, and drop the reference to the entry
 * @child: the entry that a compat_start_*() function gave
 *
 * Context: The directory's inode is locked. May sleep.
 */
static inline void compat_end_dirop(struct dentry *child)
{
	inode_unlock(d_inode(child->d_parent));
	dput(child);
}

/**
 * compat_start_removing() - lock a directory, and check that an entry is still in it
 * @dir: the directory
 * @child: the entry to remove
 *
 * Context: Process context. May sleep.
 * Return: A reference to @child; or ERR_PTR(-EINVAL), with the directory unlocked.
 */
static inline struct dentry *compat_start_removing(struct dentry *dir, struct dentry *child)
{
	inode_lock_nested(d_inode(dir), I_MUTEX_PARENT);
	if (child->d_parent == dir && !d_unlinked(child))
		return dget(child);
	inode_unlock(d_inode(dir));
	return ERR_PTR(-EINVAL);
}

/**
 * compat_start_renaming() - lock a directory, and prepare a rename within it
 * @rename: names the directory, and receives both entries
 * @lookup_flags: ignored
 * @old: the entry to rename
 * @name: its new name
 *
 * Context: Process context. May sleep.
 * Return: 0; or a negative errno, with the directory unlocked.
 */
static inline int compat_start_renaming(struct renamedata *rename, int lookup_flags,
					struct dentry *old, struct qstr *name)
{
	struct dentry *dir = dget_parent(old);
	struct dentry *new = compat_start_creating(dir, name);
	int err = PTR_ERR_OR_ZERO(new);
#ifdef HAVE_RENAME_PARENTS
	bool meant = dir == rename->old_parent;
#else
	bool meant = d_inode(dir) == rename->old_dir;
#endif

	if (!err && (!meant || old->d_parent != dir || d_unlinked(old))) {
		compat_end_dirop(new);
		err = -EINVAL;
	}
	dput(dir);
	rename->old_dentry = old;
	rename->new_dentry = new;
	return err;
}
#endif

#endif /* MONSYNC_COMPAT_H */
