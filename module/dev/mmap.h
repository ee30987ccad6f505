/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_MMAP_H
#define MONSYNC_DEV_MMAP_H

#include <linux/mm.h>

#include "core/state.h"

enum monsync_mapping_state {
	MONSYNC_LIVE,
	MONSYNC_IN_DOUBT,	/* its next fault finds out whether the process has a descriptor left */
	MONSYNC_REVOKED,	/* it shows a page whose words are always closed */
};

u64 monsync_annex_offset(const struct monsync_object *obj);
int monsync_mmap(struct file *file, struct vm_area_struct *vma);
bool monsync_is_only_mapped(struct monsync_handle *handle, struct mm_struct *mm);
bool monsync_unmap_words(struct monsync_handle *handle, struct mm_struct *mm,
			 enum monsync_mapping_state state);

#endif /* MONSYNC_DEV_MMAP_H */
