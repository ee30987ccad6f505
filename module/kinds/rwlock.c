// SPDX-License-Identifier: GPL-2.0
/* Reader/writer locks, alone or in a set. Writers are the entrants. */
#include "core/queue.h"
#include "core/reap.h"
#include "kinds.h"

/* A writer stops new readers from the moment that it finds the lock busy, asleep or not. */
static struct monsync_request *first_writer(struct monsync_lock *lock)
{
	return monsync_queue_first(lock, MONSYNC_Q_ENTRY) ?: monsync_queue_first(lock, MONSYNC_Q_AWAKE);
}

/* The four policies. Real-time priority, where the object heeds it, comes before them. */
static bool reader_goes_first(const struct monsync_lock *lock, const struct monsync_request *reader,
			      const struct monsync_request *writer)
{
	u32 flags = lock->obj->flags;

	if (!reader || !writer)
		return reader;
	if (reader->priority != writer->priority || flags & MONSYNC_F_FIFO)
		return monsync_precedes(reader, writer);
	if (flags & (MONSYNC_F_PREFER_READERS | MONSYNC_F_PREFER_WRITERS))
		return flags & MONSYNC_F_PREFER_READERS;
	return lock->readers_turn;
}

static bool rwlock_admits(struct monsync_lock *lock, const struct monsync_request *req)
{
	if (lock->owner)
		return false;
	if (req->op == MONSYNC_OP_READ)
		return reader_goes_first(lock, req, first_writer(lock));
	return !lock->shares && !monsync_reserved(lock, req) && !monsync_is_behind(lock, req) &&
	       !reader_goes_first(lock, monsync_queue_first(lock, MONSYNC_Q_READERS), req);
}

static struct monsync_request *rwlock_next(struct monsync_lock *lock)
{
	struct monsync_request *reader, *writer;

	if (lock->owner)
		return NULL;
	reader = monsync_queue_first(lock, MONSYNC_Q_READERS);
	writer = first_writer(lock);
	if (reader_goes_first(lock, reader, writer))
		return reader;
	lock->readers_turn = false;
	if (!writer)
		return monsync_queue_first(lock, MONSYNC_Q_DEFERRED);
	return lock->shares || lock->awaited ? NULL : monsync_queue_first(lock, MONSYNC_Q_ENTRY);
}

#define RWLOCK_RULES(kind_name) {						\
	.name	= kind_name,							\
	.flags	= MONSYNC_F_PREFER_READERS | MONSYNC_F_PREFER_WRITERS,		\
	.ops	= BIT(MONSYNC_OP_READ) | BIT(MONSYNC_OP_WRITE),			\
	.admits	= rwlock_admits,						\
	.next	= rwlock_next,							\
}

const struct monsync_rules monsync_rwlock_rules = RWLOCK_RULES("rwlock");
const struct monsync_rules monsync_set_rules = RWLOCK_RULES("set");

int monsync_rwlock_downgrade(struct monsync_hold *hold)
{
	if (hold->lock->owner != hold)
		return -EPERM;
	monsync_hold_commit(hold);
	monsync_hold_adjust(hold, -1, 0);
	monsync_hold_adjust(hold, 1, 0);
	return 0;
}

int monsync_rwlock_upgrade(struct monsync_hold *hold)
{
	struct monsync_lock *lock = hold->lock;

	if (lock->owner)
		return -EPERM;
	/* A process's other read locks are as good as strangers'. */
	if (hold->held + hold->promised > 1)
		return hold->client->thread ? -EDEADLK : -ETIMEDOUT;
	list_move_tail(&hold->of_lock, &lock->holders);
	while (lock->shares > 1)
		if (!monsync_reap_holder(lock))
			return -ETIMEDOUT;

	monsync_hold_adjust(hold, -1, 0);
	lock->owner = hold;
	monsync_hold_adjust(hold, 1, 0);
	return lock->inconsistent ? MONSYNC_RESULT_OWNER_DIED : 0;
}
