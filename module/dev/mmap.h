/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_MMAP_H
#define MONSYNC_DEV_MMAP_H

#include <linux/mm.h>

#include "core/state.h"

u64 monsync_annex_offset(const struct monsync_object *obj);
int monsync_mmap(struct file *file, struct vm_area_struct *vma);
bool monsync_maps_words(struct mm_struct *mm, struct file *file);
void monsync_revoke(struct mm_struct *mm, struct file *file);

#endif /* MONSYNC_DEV_MMAP_H */
