/* SPDX-License-Identifier: GPL-2.0 */
/* What the kernel must offer, and how its versions differ. */
#ifndef MONSYNC_COMPAT_H
#define MONSYNC_COMPAT_H

#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/version.h>

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 1, 0)
#error "monsync needs Linux 6.1 or later"
#endif
#ifndef CONFIG_TRACEPOINTS
#error "monsync needs CONFIG_TRACEPOINTS, to learn that a thread has ended"
#endif
#ifndef CONFIG_MMU_NOTIFIER
#error "monsync needs CONFIG_MMU_NOTIFIER, to learn early that a process has ended"
#endif
#ifndef CONFIG_DEVTMPFS
#error "monsync needs CONFIG_DEVTMPFS, for its nodes"
#endif
#ifdef CONFIG_GENERIC_ATOMIC64
#error "monsync needs 64-bit atomic instructions, to share a word with user space"
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 3, 0)
#define NO_IDMAP	(&init_user_ns)
#define RENAME_NO_IDMAP	.old_mnt_userns = NO_IDMAP, .new_mnt_userns = NO_IDMAP

static inline void vm_flags_set(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags |= flags;
}
#else
#define NO_IDMAP	(&nop_mnt_idmap)
#define RENAME_NO_IDMAP	.old_mnt_idmap = NO_IDMAP, .new_mnt_idmap = NO_IDMAP
#endif

#endif /* MONSYNC_COMPAT_H */
