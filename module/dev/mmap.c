// SPDX-License-Identifier: GPL-2.0
/*
 * Mapping an object: its data and undo log, which are ordinary shared memory, and
 * its page and words, which are the module's and can be taken away again.
 */
#include "core/client.h"
#include "core/table.h"
#include "core/update.h"
#include "mmap.h"

/* A mapping's vm_private_data, which a forked child inherits. */
#define REVOKED ((void *)1)

u64 monsync_annex_offset(const struct monsync_object *obj)
{
	return MONSYNC_MAP_DATA + round_up(obj->data_size, PAGE_SIZE);
}

/* It is each object's own, because those who map it can write to it. */
static struct page *revoked_page(struct monsync_object *obj)
{
	/* Pairs with the exchange below, so that the page is seen filled. */
	struct page *page = smp_load_acquire(&obj->revoked), *fresh;

	if (page)
		return page;
	fresh = alloc_page(GFP_KERNEL_ACCOUNT);
	if (!fresh)
		return NULL;
	memset64(page_address(fresh), MONSYNC_WORD_REVOKED, MONSYNC_WORDS_PER_PAGE);
	page = cmpxchg(&obj->revoked, NULL, fresh);
	if (page)
		__free_page(fresh);
	return page ?: fresh;
}

static struct page *page_at(struct monsync_object *obj, pgoff_t pgoff)
{
	void *address = obj->page;

	if (pgoff)
		address = monsync_table_page(obj->table,
					     pgoff - (monsync_annex_offset(obj) >> PAGE_SHIFT));
	return address ? virt_to_page(address) : NULL;
}

/* The mapping pins the file, and so the object and its pages. It cannot be made larger. */
static vm_fault_t words_fault(struct vm_fault *vmf)
{
	struct vm_area_struct *vma = vmf->vma;
	struct monsync_handle *handle = vma->vm_file->private_data;
	struct page *page;

	page = vma->vm_private_data == REVOKED ? revoked_page(handle->obj) :
						 page_at(handle->obj, vmf->pgoff);
	return page ? vmf_insert_pfn(vma, vmf->address, page_to_pfn(page)) : VM_FAULT_OOM;
}

static const struct vm_operations_struct words_ops = {
	.fault = words_fault,
};

static bool is_within(struct vm_area_struct *vma, u64 offset, u64 size)
{
	u64 first = offset >> PAGE_SHIFT, pages = DIV_ROUND_UP_ULL(size, PAGE_SIZE);

	return vma->vm_pgoff >= first && vma->vm_pgoff - first < pages &&
	       vma_pages(vma) <= pages - (vma->vm_pgoff - first);
}

static int map_words(struct monsync_handle *handle, struct vm_area_struct *vma)
{
	vm_flags_set(vma, VM_PFNMAP | VM_DONTEXPAND | VM_DONTDUMP);
	vma->vm_ops = &words_ops;

	monsync_begin(handle->obj);
	handle->obj->mapped = !handle->obj->table;
	WRITE_ONCE(handle->mapped, true);
	monsync_end(handle->obj);
	return 0;
}

/*
 * The mapping becomes one of the shared memory behind the object. This is why
 * the handle has no ->mmap_prepare(): if that swaps the file and the mapping then
 * merges with its neighbour, Linux 7.3 leaks the reference.
 */
static int map_data(struct monsync_object *obj, struct vm_area_struct *vma)
{
	vma->vm_pgoff -= MONSYNC_MAP_DATA >> PAGE_SHIFT;
	vma_set_file(vma, obj->data);
	return vfs_mmap(obj->data, vma);
}

/* For a shared mapping, the core has checked the protection against the file's mode. */
int monsync_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_object *obj = handle->obj;

	if (!(vma->vm_flags & VM_MAYSHARE))
		return -EINVAL;
	if (is_within(vma, MONSYNC_MAP_PAGE, PAGE_SIZE))
		return map_words(handle, vma);
	if (is_within(vma, MONSYNC_MAP_DATA, obj->data_size))
		return map_data(obj, vma);
	if (is_within(vma, monsync_annex_offset(obj), monsync_annex_size(obj)))
		return obj->table ? map_words(handle, vma) : map_data(obj, vma);
	return -EINVAL;
}

static bool is_live(const struct vm_area_struct *vma, const struct file *file)
{
	return vma->vm_file == file && vma->vm_private_data != REVOKED;
}

/* Under mmap_lock: can a program in @mm still change a word through this handle? */
bool monsync_maps_words(struct mm_struct *mm, struct file *file)
{
	VMA_ITERATOR(vmi, mm, 0);
	struct monsync_handle *handle = file->private_data;
	struct vm_area_struct *vma;

	if (!READ_ONCE(handle->mapped))
		return false;
	for_each_vma(vmi, vma)
		if (is_live(vma, file))
			return true;
	return false;
}

/* Once this returns it cannot, even in a thread that was in the middle of a call. */
void monsync_revoke(struct mm_struct *mm, struct file *file)
{
	VMA_ITERATOR(vmi, mm, 0);
	struct vm_area_struct *vma;

	mmap_write_lock(mm);
	for_each_vma(vmi, vma) {
		if (!is_live(vma, file))
			continue;
		vm_flags_set(vma, 0); /* waits out the faults that hold only this mapping's lock */
		vma->vm_private_data = REVOKED;
		zap_special_vma_range(vma, vma->vm_start, vma->vm_end - vma->vm_start);
	}
	mmap_write_unlock(mm);
}
