// SPDX-License-Identifier: GPL-2.0
/* Mapping an object's shared page and its data. */
#include "core.h"

/* The mapping pins the file, and so the object. */
static vm_fault_t page_fault(struct vm_fault *vmf)
{
	struct monsync_handle *handle = vmf->vma->vm_file->private_data;

	if (vmf->pgoff)
		return VM_FAULT_SIGBUS;
	vmf->page = virt_to_page(handle->obj->page);
	get_page(vmf->page);
	return 0;
}

static const struct vm_operations_struct page_ops = {
	.fault = page_fault,
};

static int map_page(struct monsync_object *obj, struct vm_area_struct *vma)
{
	if (vma->vm_pgoff != MONSYNC_MAP_PAGE || vma_pages(vma) != 1)
		return -EINVAL;
	vm_flags_set(vma, VM_DONTEXPAND);
	vma->vm_ops = &page_ops;

	monsync_lock(obj);
	obj->mapped = true;
	monsync_unlock(obj);
	return 0;
}

/* The mapping becomes one of the shared memory behind the object. */
static int map_data(struct monsync_object *obj, struct vm_area_struct *vma, pgoff_t first)
{
	u64 pages = DIV_ROUND_UP_ULL(obj->data_size, PAGE_SIZE);

	if (first >= pages || vma_pages(vma) > pages - first)
		return -EINVAL;
	vma->vm_pgoff = first;
	vma_set_file(vma, obj->data);
	return vfs_mmap(obj->data, vma);
}

/* For a shared mapping, the core has checked the protection against the file's mode. */
int monsync_mmap(struct file *file, struct vm_area_struct *vma)
{
	const pgoff_t data = MONSYNC_MAP_DATA >> PAGE_SHIFT;
	struct monsync_handle *handle = file->private_data;

	if (!(vma->vm_flags & VM_MAYSHARE))
		return -EINVAL;
	if (vma->vm_pgoff < data)
		return map_page(handle->obj, vma);
	return map_data(handle->obj, vma, vma->vm_pgoff - data);
}
