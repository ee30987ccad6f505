// SPDX-License-Identifier: MIT
/* Taking, repairing and releasing an object of any kind. The command and the bindings use these. */
#include "internal.h"

static bool is_in_set(const struct monsync_item *item)
{
	return item->obj->kind == MONSYNC_SET;
}

int monsync_acquire(const struct monsync_item *item, uint64_t deadline)
{
	switch (item->op) {
	case MONSYNC_ENTER:
		return monsync_enter(item->obj, deadline);
	case MONSYNC_DOWN:
		return monsync_down(item->obj, item->n, deadline);
	case MONSYNC_BORROW:
		return monsync_borrow(item->obj, item->n, deadline);
	case MONSYNC_READ:
		return is_in_set(item) ? monsync_set_read_lock(item->obj, item->n, deadline) :
					 monsync_read_lock(item->obj, deadline);
	case MONSYNC_WRITE:
		return is_in_set(item) ? monsync_set_write_lock(item->obj, item->n, deadline) :
					 monsync_write_lock(item->obj, deadline);
	default:
		return monsync_invalid(monsync_item_fault(item->obj, item->op, item->n));
	}
}

int monsync_release(const struct monsync_item *item)
{
	switch (item->op) {
	case MONSYNC_ENTER:
		return monsync_leave(item->obj);
	case MONSYNC_DOWN:
		return monsync_up(item->obj, item->n);
	case MONSYNC_BORROW:
		return monsync_give_back(item->obj, item->n);
	case MONSYNC_READ:
	case MONSYNC_WRITE:
		return is_in_set(item) ? monsync_set_unlock(item->obj, item->n) : monsync_unlock(item->obj);
	default:
		return monsync_invalid(monsync_item_fault(item->obj, item->op, item->n));
	}
}

static bool has_log(struct monsync *obj)
{
	struct monsync_ioc_info info = { 0 };

	return !monsync_call(obj, MONSYNC_IOC_INFO, (uintptr_t)&info) && info.undo_size;
}

int monsync_repair(const struct monsync_item *item, monsync_repair_fn *repair, void *arg)
{
	if (item->op != MONSYNC_ENTER && item->op != MONSYNC_WRITE)
		return -EPERM;
	if (!repair)
		return has_log(item->obj) ? monsync_rollback(item->obj) : -EOWNERDEAD;
	if (!repair(arg))
		return -EOWNERDEAD;
	return is_in_set(item) ? monsync_set_mark_consistent(item->obj, item->n) :
				 monsync_mark_consistent(item->obj);
}

static int repair_or_release(const struct monsync_item *item, monsync_repair_fn *repair, void *arg)
{
	int err = monsync_repair(item, repair, arg);

	if (err)
		monsync_release(item);
	return err ?: MONSYNC_OWNER_DIED;
}

/* Two readers that both tried to upgrade would wait for each other, so a reader lets go first. */
static int repair_as_writer(const struct monsync_item *reader, monsync_repair_fn *repair, void *arg,
			    uint64_t deadline)
{
	const struct monsync_item writer = { reader->obj, MONSYNC_WRITE, reader->n };
	int result = monsync_release(reader);

	if (result || !(repair || has_log(reader->obj)))
		return result ?: -EOWNERDEAD;
	result = monsync_acquire(&writer, deadline);
	if (result == MONSYNC_OWNER_DIED)
		result = repair_or_release(&writer, repair, arg);
	if (result < 0)
		return result;
	return (is_in_set(reader) ? monsync_set_downgrade(reader->obj, reader->n) :
				    monsync_downgrade(reader->obj)) ?: result;
}

int monsync_recover(const struct monsync_item *item, monsync_repair_fn *repair, void *arg,
		    uint64_t deadline)
{
	return item->op == MONSYNC_READ ? repair_as_writer(item, repair, arg, deadline) :
					  repair_or_release(item, repair, arg);
}
