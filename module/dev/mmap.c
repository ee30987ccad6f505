// SPDX-License-Identifier: GPL-2.0
/*
 * Mapping an object. Its data and annex are ordinary shared memory. Its shared page, its lines
 * and a set's words are the module's own pages, and are revoked when the process closes the handle.
 * A client of a queue with slots also maps a page of counters.
 */
#include <linux/sizes.h>
#include <linux/slab.h>

#include "dev.h"
#include "kinds/kinds.h"
#include "lines/lines.h"

/* A mapping of the module's own pages. The handle records it, so that a close need not search for it. */
struct mapping {
	struct rb_node node;
	struct vm_area_struct *vma;
	struct mm_struct *mm;
	enum monsync_mapping_state state;
};

static struct monsync_handle *handle_of(const struct vm_area_struct *vma)
{
	return vma->vm_file->private_data;
}

static struct mapping *mapping_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct mapping, node);
}

static int compare_mm(const void *mm, const struct rb_node *node)
{
	const void *other = mapping_at(node)->mm;

	return mm < other ? -1 : mm > other;
}

static bool mm_is_less(struct rb_node *a, const struct rb_node *b)
{
	return compare_mm(mapping_at(a)->mm, b) < 0;
}

/* Records a new mapping, or the copy that a fork, a split or a move has made. ->open cannot fail. */
static void words_open(struct vm_area_struct *vma)
{
	struct mapping *mapping = kmalloc(sizeof(*mapping), GFP_KERNEL_ACCOUNT | __GFP_NOFAIL);
	struct mapping *original = vma->vm_private_data;
	struct monsync_handle *handle = handle_of(vma);

	mapping->vma = vma;
	mapping->mm = vma->vm_mm;
	mapping->state = original ? READ_ONCE(original->state) : MONSYNC_LIVE;
	vma->vm_private_data = mapping;
	spin_lock(&handle->mappings_lock);
	rb_add(&mapping->node, &handle->mappings, mm_is_less);
	spin_unlock(&handle->mappings_lock);
}

static void words_close(struct vm_area_struct *vma)
{
	struct mapping *mapping = vma->vm_private_data;
	struct monsync_handle *handle = handle_of(vma);

	spin_lock(&handle->mappings_lock);
	rb_erase(&mapping->node, &handle->mappings);
	spin_unlock(&handle->mappings_lock);
	kfree(mapping);
}

/**
 * monsync_annex_offset() - where an object's annex is mapped
 * @obj: the object
 *
 * Context: Any context.
 * Return: The offset for mmap(), in bytes.
 */
u64 monsync_annex_offset(const struct monsync_object *obj)
{
	return MONSYNC_MAP_DATA + round_up(obj->data_size, PAGE_SIZE);
}

/**
 * monsync_words_offset() - where a set's words are mapped
 * @obj: the object
 *
 * Context: Any context.
 * Return: The offset for mmap(), in bytes.
 */
u64 monsync_words_offset(const struct monsync_object *obj)
{
	return monsync_annex_offset(obj) + round_up(obj->annex_size, PAGE_SIZE);
}

/**
 * monsync_lines_offset() - where an object's lines are mapped
 * @obj: the object
 *
 * Context: Any context.
 * Return: The offset for mmap(), in bytes.
 */
u64 monsync_lines_offset(const struct monsync_object *obj)
{
	/* The gap makes a mapping just beyond the data or the annex fail. */
	return monsync_words_offset(obj) + round_up(obj->words_size, PAGE_SIZE) + SZ_16M;
}

static bool is_of_lines(const struct monsync_object *obj, pgoff_t pgoff)
{
	return pgoff >= monsync_lines_offset(obj) >> PAGE_SHIFT;
}

/* The page that revoked mappings show. Each object has its own, because clients can write to it. */
static struct page *revoked_page(struct monsync_object *obj)
{
	/* Pairs with the cmpxchg() below: the page is filled before another thread can map it. */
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

	/* Only a corrupt count of lines makes the library look at a page that has not been made. */
	if (is_of_lines(obj, pgoff))
		return monsync_lines_page(obj, pgoff - (monsync_lines_offset(obj) >> PAGE_SHIFT)) ?: revoked_page(obj);
	if (pgoff)
		address = monsync_set_page(obj->set, pgoff - (monsync_words_offset(obj) >> PAGE_SHIFT));
	return address ? virt_to_page(address) : NULL;
}

/* The mapping pins the file, and so the object and its pages. It cannot be made larger. */
static vm_fault_t words_fault(struct vm_fault *vmf)
{
	struct vm_area_struct *vma = vmf->vma;
	struct mapping *mapping = vma->vm_private_data;
	struct monsync_object *obj = handle_of(vma)->obj;
	struct page *page;

	if (READ_ONCE(mapping->state) == MONSYNC_IN_DOUBT)
		cmpxchg(&mapping->state, MONSYNC_IN_DOUBT,
			monsync_has_descriptor(vma->vm_file) ? MONSYNC_LIVE : MONSYNC_REVOKED);
	page = READ_ONCE(mapping->state) == MONSYNC_REVOKED ? revoked_page(obj) :
							      page_at(obj, vmf->pgoff);
	return page ? vmf_insert_pfn(vma, vmf->address, page_to_pfn(page)) : VM_FAULT_OOM;
}

static const struct vm_operations_struct words_ops = {
	.open	= words_open,
	.close	= words_close,
	.fault	= words_fault,
};

/* mlockall(MCL_FUTURE) asks for mappings to be populated, but the kernel skips VM_PFNMAP ones. */
static int populate(struct monsync_object *obj, struct vm_area_struct *vma)
{
	struct page *page;
	unsigned long nr;

	for (nr = 0; nr < vma_pages(vma); nr++) {
		page = fatal_signal_pending(current) ? NULL : page_at(obj, vma->vm_pgoff + nr);
		if (!page ||
		    vmf_insert_pfn(vma, vma->vm_start + nr * PAGE_SIZE, page_to_pfn(page)) & VM_FAULT_ERROR)
			return -ENOMEM;
		cond_resched();
	}
	return 0;
}

static bool is_within(struct vm_area_struct *vma, u64 offset, u64 size)
{
	u64 first = offset >> PAGE_SHIFT, pages = DIV_ROUND_UP_ULL(size, PAGE_SIZE);

	return vma->vm_pgoff >= first && vma->vm_pgoff - first < pages &&
	       vma_pages(vma) <= pages - (vma->vm_pgoff - first);
}

static int map_words(struct monsync_handle *handle, struct vm_area_struct *vma)
{
	vm_flags_set(vma, VM_PFNMAP | VM_DONTEXPAND | VM_DONTDUMP);
	if ((vma->vm_flags & (VM_LOCKED | VM_LOCKONFAULT)) == VM_LOCKED && !is_of_lines(handle->obj, vma->vm_pgoff) &&
	    populate(handle->obj, vma))
		return -ENOMEM;
	vma->vm_ops = &words_ops;
	words_open(vma);

	monsync_lock_object(handle->obj);
	handle->obj->mapped = !handle->obj->ops->get_lock;
	monsync_unlock_object(handle->obj);
	return 0;
}

/*
 * Turns @vma into a mapping of the object's shmem file. This is why the handle has no
 * ->mmap_prepare(): if that swaps the file and the mapping then merges with its neighbour, Linux
 * 7.3 leaks the reference.
 */
static int map_data(struct monsync_object *obj, struct vm_area_struct *vma)
{
	vma->vm_pgoff -= MONSYNC_MAP_DATA >> PAGE_SHIFT;
	vma_set_file(vma, obj->data);
	return vfs_mmap(obj->data, vma);
}

/* The mapping pins the page, which can therefore outlast its client. A forked child maps its own. */
static int map_counters(struct monsync_handle *handle, struct vm_area_struct *vma)
{
	struct monsync_client *client;
	struct page *page;
	int err;

	monsync_lock_object(handle->obj);
	client = monsync_client_find(handle, true);
	page = client && !monsync_is_gone(client) ? client->counters : NULL;
	if (page) {
		get_page(page);
		client->joins -= !!client->joins;
	}
	monsync_unlock_object(handle->obj);
	if (!page)
		return -EINVAL;
	vm_flags_set(vma, VM_DONTCOPY | VM_DONTEXPAND | VM_DONTDUMP);
	err = vm_insert_page(vma, vma->vm_start, page);
	put_page(page);
	return err;
}

/**
 * monsync_mmap() - the ->mmap of a handle
 * @file: the handle's file
 * @vma: the new mapping, which must be shared; its offset selects what is mapped
 *
 * For a shared mapping, the kernel has already checked the protection against the file's mode.
 *
 * Context: Process context, with mmap_lock held for writing and no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
int monsync_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct monsync_handle *handle = file->private_data;
	struct monsync_object *obj = handle->obj;

	if (!(vma->vm_flags & VM_MAYSHARE))
		return -EINVAL;
	if (is_within(vma, MONSYNC_MAP_PAGE, PAGE_SIZE))
		return map_words(handle, vma);
	if (is_within(vma, MONSYNC_MAP_COUNTERS, PAGE_SIZE))
		return map_counters(handle, vma);
	if (is_within(vma, MONSYNC_MAP_DATA, obj->data_size))
		return map_data(obj, vma);
	if (is_within(vma, monsync_annex_offset(obj), obj->annex_size))
		return map_data(obj, vma);
	if (is_within(vma, monsync_words_offset(obj), obj->words_size))
		return map_words(handle, vma);
	if (obj->ops->has_lines &&
	    is_within(vma, monsync_lines_offset(obj), MONSYNC_NR_LINES * sizeof(struct monsync_line)))
		return map_words(handle, vma);
	return -EINVAL;
}

/* The mapping in @mm after @last, or the first. The caller's mmap_lock keeps these mappings stable. */
static struct mapping *next_mapping(struct monsync_handle *handle, struct mm_struct *mm,
				    struct mapping *last)
{
	struct rb_node *node;

	spin_lock(&handle->mappings_lock);
	node = last ? rb_next_match(mm, &last->node, compare_mm) :
		      rb_find_first(mm, &handle->mappings, compare_mm);
	spin_unlock(&handle->mappings_lock);
	return mapping_at(node);
}

/**
 * monsync_is_only_mapped() - do only the caller and its mappings refer to a handle's file?
 * @handle: the handle that is being closed
 * @mm: the calling process's address space, or NULL
 *
 * Context: In ->flush, with the mmap_lock of @mm held. May sleep.
 * Return: True if the file has no reference but the caller's and those of the mappings in @mm.
 */
bool monsync_is_only_mapped(struct monsync_handle *handle, struct mm_struct *mm)
{
	struct mapping *mapping = NULL;
	unsigned long count = 1;

	for (; (mapping = next_mapping(handle, mm, mapping)); count++)
		cond_resched();
	return file_count(handle->file) == count;
}

/**
 * monsync_unmap_words() - take a handle's page and words away from a process
 * @handle: the handle that is being closed
 * @mm: the process's address space, or NULL
 * @state: MONSYNC_REVOKED, or MONSYNC_IN_DOUBT
 *
 * Once this returns, a program in @mm cannot change a word through the handle, even in a thread
 * that was in the middle of a library call. The exception is a mapping in doubt, which the next
 * fault restores if the process still has a descriptor.
 *
 * Context: Process context, with the mmap_lock of @mm held for writing. May sleep.
 * Return: True if any mapping is left in doubt.
 */
bool monsync_unmap_words(struct monsync_handle *handle, struct mm_struct *mm,
			 enum monsync_mapping_state state)
{
	struct mapping *mapping = NULL;
	struct vm_area_struct *vma;
	bool any = false;

	while ((mapping = next_mapping(handle, mm, mapping))) {
		cond_resched();
		if (READ_ONCE(mapping->state) == MONSYNC_REVOKED)
			continue;
		vma = mapping->vma;
		vm_flags_set(vma, 0); /* waits out the faults that hold only this mapping's lock */
		if (mapping->state != MONSYNC_REVOKED)
			WRITE_ONCE(mapping->state, state);
		zap_special_vma_range(vma, vma->vm_start, vma->vm_end - vma->vm_start);
		any = true;
	}
	return any && state == MONSYNC_IN_DOUBT;
}
