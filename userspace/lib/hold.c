// SPDX-License-Identifier: MIT
/* Taking, repairing and releasing an object of any kind. The command and the bindings use these. */
#include <pthread.h>

#include "internal.h"

static bool is_in_set(const struct monsync_item *item)
{
	return item->obj->kind == MONSYNC_SET;
}

static uint32_t index_of(const struct monsync_item *item)
{
	return is_in_set(item) ? item->n : 0;
}

int monsync_acquire(const struct monsync_item *item, uint64_t deadline)
{
	if (item->obj->flags & OTHER_SETS)
		return monsync_set_acquire(item, deadline);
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
	if (item->obj->flags & OTHER_SETS)
		return monsync_set_release(item);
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

static int no_way_to_repair(void)
{
	return monsync_fail(-EOWNERDEAD, "an owner died, and there is neither a repair function nor an undo log");
}

static int repair_by_rollback(const struct monsync_item *item)
{
	int err;

	if (!has_log(item->obj))
		return no_way_to_repair();
	err = is_in_set(item) ? monsync_set_rollback(item->obj, item->n) : monsync_rollback(item->obj);
	return err == -ENOSPC ? monsync_fail(-EOWNERDEAD, LOG_IS_INCOMPLETE) : err;
}

/*
 * Cancellation is disabled, because no call of the library is a cancellation point, whatever
 * @repair does. If @repair rolls back, that marks the object consistent. If @repair then fails, the
 * object has to be marked inconsistent again.
 */
static bool run_repair(struct monsync *obj, uint32_t index, monsync_repair_fn *repair, void *arg)
{
	bool was_inconsistent = !(obj->flags & OTHER_SETS) && monsync_is_inconsistent(obj, index), repaired;
	int cancel_state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	monsync_note_repairing(obj, index, true);
	repaired = repair(arg);
	monsync_note_repairing(obj, index, false);
	pthread_setcancelstate(cancel_state, NULL);
	if (!repaired && was_inconsistent)
		monsync_mark_inconsistent(obj, index);
	return repaired;
}

int monsync_repair(const struct monsync_item *item, monsync_repair_fn *repair, void *arg)
{
	if (item->op != MONSYNC_ENTER && item->op != MONSYNC_WRITE)
		return monsync_fail(-EPERM, "only the exclusive holder can repair");
	if (!repair)
		return repair_by_rollback(item);
	if (!run_repair(item->obj, index_of(item), repair, arg))
		return monsync_fail(-EOWNERDEAD, "an owner died, and the repair function failed");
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

/* Two readers that both tried to upgrade would wait for each other, so the reader unlocks first. */
static int repair_as_writer(const struct monsync_item *reader, monsync_repair_fn *repair, void *arg,
			    uint64_t deadline)
{
	const struct monsync_item writer = { reader->obj, MONSYNC_WRITE, reader->n };
	int result = monsync_release(reader);

	if (result || !(repair || has_log(reader->obj)))
		return result ?: no_way_to_repair();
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
