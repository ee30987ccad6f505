// SPDX-License-Identifier: GPL-2.0
/*
 * Reader/writer locks, alone or in a set.
 *
 * Writers sleep in MONSYNC_ENTRY, and readers in MONSYNC_WAKE_ALL. There are four policies: prefer
 * readers, prefer writers, FIFO, and by default turns of all the sleeping readers and one writer.
 */
#include "exit/exit.h"
#include "kinds.h"
#include "lines/lines.h"

/* Do the priorities or the arrival times decide between the two, whatever the policy? */
static bool is_ranked(const struct monsync_request *reader, const struct monsync_request *writer)
{
	return reader->priority != writer->priority || reader->obj->flags & MONSYNC_F_FIFO;
}

/**
 * monsync_reader_outranks() - would a reader go before a writer, even outside the readers' turn?
 * @reader: a request to read
 * @writer: a request to write the same lock
 *
 * Context: The object is locked.
 * Return: True if @reader goes first.
 */
bool monsync_reader_outranks(const struct monsync_request *reader,
			     const struct monsync_request *writer)
{
	if (is_ranked(reader, writer))
		return monsync_precedes(reader, writer);
	return reader->obj->flags & MONSYNC_F_PREFER_READERS;
}

/* Applies the policy. @writer is the first sleeping writer, a running writer, or NULL. */
static bool reader_goes_first(const struct monsync_lock *lock, const struct monsync_request *reader,
			      const struct monsync_request *writer)
{
	u32 flags = lock->obj->flags;

	if (flags & MONSYNC_F_PREFER_READERS || (writer && is_ranked(reader, writer)))
		return !writer || monsync_reader_outranks(reader, writer);
	if (flags & MONSYNC_F_PREFER_WRITERS)
		return !writer && !lock->nr_writers;
	if (lock->handoff && !lock->readers_turn)
		return lock->handoff->op == MONSYNC_OP_READ;
	return !writer || lock->readers_turn;
}

/* A sleeping writer does not block a woken reader, or any reader while a woken waiter has yet to run. */
static bool reader_slips_past(const struct monsync_lock *lock, const struct monsync_request *reader)
{
	return !(lock->obj->flags & MONSYNC_F_PREFER_WRITERS) &&
	       (monsync_is_awake(reader) || (lock->woken_demand && !lock->handoff));
}

static bool rwlock_can_acquire(struct monsync_lock *lock, const struct monsync_request *req)
{
	struct monsync_request *reader;

	if (lock->owner)
		return false;
	if (req->op == MONSYNC_OP_READ)
		return reader_goes_first(lock, req, monsync_first(lock, MONSYNC_ENTRY)) ||
		       reader_slips_past(lock, req);
	if (lock->hints && !monsync_import_some(lock))
		return false;
	reader = monsync_first(lock, MONSYNC_WAKE_ALL);
	return !lock->shares && !monsync_handoff_demand(lock, req) && !monsync_is_behind(lock, req) &&
	       !(reader && reader_goes_first(lock, reader, req));
}

/* All the sleeping readers and one writer take turns at being woken. */
static struct monsync_request *rwlock_next(struct monsync_lock *lock)
{
	struct monsync_request *reader = monsync_first(lock, MONSYNC_WAKE_ALL);
	struct monsync_request *writer = monsync_first(lock, MONSYNC_ENTRY);

	if (lock->owner)
		return NULL;
	lock->readers_turn = reader && reader_goes_first(lock, reader, writer) &&
			     (lock->readers_turn || !lock->woken_demand);
	if (!lock->readers_turn)
		return lock->shares || lock->hints || lock->woken_demand ? NULL : writer;
	/* Running writers can give the readers turn after turn, starving the sleeping writer. */
	if (writer && !(lock->obj->flags & MONSYNC_F_PREFER_READERS))
		monsync_consider_handoff(writer);
	return reader;
}

/*
 * A deadlock search lets the first writer stand for the writers behind it. When the first writer
 * leaves, wake the next so that it makes a search of its own.
 */
static void wake_next_writer(struct monsync_lock *lock)
{
	unsigned int steps = MONSYNC_BATCH;
	struct monsync_request *req;

	if (!monsync_first(lock, MONSYNC_WAKE_ALL))
		return;
	list_for_each_entry(req, &lock->lists[MONSYNC_ENTRY], link) {
		if (req->waiter->watched)
			monsync_request_wake(req);
		if ((req->waiter->watched && req->waiter->nr_awaited == 1) || !--steps)
			return;
	}
}

#define POLICIES (MONSYNC_F_PREFER_READERS | MONSYNC_F_PREFER_WRITERS)

#define RWLOCK_OPS							\
	.acquire_ops	= BIT(MONSYNC_OP_READ) | BIT(MONSYNC_OP_WRITE),	\
	.exclusive_op	= MONSYNC_OP_WRITE,				\
	.shared_op	= MONSYNC_OP_READ,				\
	.has_readers	= true,						\
	.can_acquire	= rwlock_can_acquire,				\
	.next_waiter	= rwlock_next,					\
	.first_waiter_left = wake_next_writer

const struct monsync_kind_ops monsync_rwlock_ops = {
	RWLOCK_OPS,
	.name		= "rwlock",
	.has_lines	= true,
	.kind		= MONSYNC_KIND_RWLOCK,
	.ioctl_class	= MONSYNC_KIND_RWLOCK,
	.flags		= POLICIES | MONSYNC_F_PEEKABLE,
};

const struct monsync_kind_ops monsync_rwlock_set_ops = {
	RWLOCK_OPS,
	MONSYNC_SET_OPS,
	.ioctl_class	= MONSYNC_KIND_SET,
	.flags		= POLICIES,
};

/**
 * monsync_rwlock_downgrade() - turn a write lock into a read lock
 * @hold: the caller's hold
 *
 * Context: The object is locked.
 * Return: 0, or -EPERM if @hold is not the write lock.
 */
int monsync_rwlock_downgrade(struct monsync_hold *hold)
{
	if (hold->lock->owner != hold || !hold->held)
		return -EPERM;
	monsync_hold_commit(hold);
	monsync_hold_adjust(hold, -1, 0);
	monsync_hold_adjust(hold, 1, 0);
	return 0;
}

/**
 * monsync_rwlock_upgrade() - turn a read lock into a write lock, without waiting
 * @hold: the caller's hold, of a lock whose readers have all been imported
 *
 * Context: The object is locked.
 * Return: 0 or MONSYNC_RESULT_OWNER_DIED on success, -EPERM if @hold is not a read lock,
 *	-EDEADLK if the thread has more than one read lock, or -ETIMEDOUT if there are other
 *	readers.
 */
int monsync_rwlock_upgrade(struct monsync_hold *hold)
{
	struct monsync_lock *lock = hold->lock;

	if (lock->owner || !hold->held)
		return -EPERM;
	/* If the hold is a process's, its other read locks count as other readers. */
	if (hold->held + hold->granted > 1)
		return hold->client->thread ? -EDEADLK : -ETIMEDOUT;
	list_move_tail(&hold->lock_link, &lock->sharers);
	monsync_reap_holders(lock);
	if (lock->shares > 1)
		return -ETIMEDOUT;

	monsync_hold_adjust(hold, -1, 0);
	lock->owner = hold;
	lock->owned_since = jiffies;
	monsync_hold_adjust(hold, 1, 0);
	return lock->inconsistent ? MONSYNC_RESULT_OWNER_DIED : 0;
}
