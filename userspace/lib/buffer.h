/* SPDX-License-Identifier: MIT */
/*
 * Waiting at a byte queue, which is a buffer in a Mesa monitor with an undo log. The buffer's
 * header is saved before each change, so a rollback is the whole repair.
 */
#ifndef MONSYNC_BUFFER_H
#define MONSYNC_BUFFER_H

#include "internal.h"

/*
 * The monitor's conditions, whose numbers are part of the shared layout.
 *
 * Any get can take any message, so each message signals one waiter on MESSAGE. MESSAGE_POLLED is
 * broadcast, because an event loop may be slow to act. ROOM is broadcast, because room that is too
 * small for one put may be enough for the next.
 */
enum { MESSAGE, MESSAGE_POLLED, ROOM, LONGEST_MESSAGE = MONSYNC_COND_LONGEST, LONGEST_ROOM, OVERFLOW_EMPTY };

_Static_assert(MONSYNC_CONDS_OF_GETS == (1U << MESSAGE | 1U << MESSAGE_POLLED | 1U << LONGEST_MESSAGE), "layout");

/* Which condition to wait on, and the longest time to wait before checking the queue again. */
struct wait_plan {
	unsigned int cond;
	unsigned int ms;	/* 0 for no limit */
};

/* What a call waits for: a MESSAGE (*level is above 0), or ROOM (*level is at most max_level). */
struct buffer_wait {
	struct acquisition entry;	/* the monitor and the deadline */
	unsigned int cond;
	const __u64 *level;		/* how full the buffer is, in its own unit */
	uint64_t max_level;		/* the highest level that leaves room */
	struct backoff *backoff;
	/* Called inside the monitor. Validates the header, and returns whether the caller can go on. */
	int (*check_ready)(struct buffer_wait *wait);
	/* Optional. Called before the caller sleeps or polls, and may change @plan. */
	void (*prepare)(struct buffer_wait *wait, bool polls, struct wait_plan *plan);
};

static inline bool is_ready(const struct buffer_wait *wait, uint64_t level)
{
	return wait->cond == MESSAGE ? level : level <= wait->max_level;
}

/* Outside the monitor, the answer may be stale. */
static inline bool seems_ready(const struct buffer_wait *wait)
{
	return is_ready(wait, READ_ONCE(*wait->level));
}

static inline bool seems_ready_and_unlocked(const struct buffer_wait *wait)
{
	return seems_ready(wait) && !word_read(word_of(wait->entry.obj));
}

void monsync_buffer_spin(struct buffer_wait *wait);
int monsync_buffer_await(struct buffer_wait *wait, int entered);

/* Wakes every waiter, so that none sleeps for ever on a corrupt buffer. Then leaves, and returns @err. */
int monsync_buffer_fail(struct monsync *monitor, int err);

/*
 * Returns a descriptor that becomes readable when the queue is ready for @wait. If the monitor
 * cannot be entered by the deadline, the descriptor becomes readable after a short delay instead.
 */
int monsync_buffer_poll(struct buffer_wait *wait);

/* Returns a descriptor that is already readable. */
int monsync_readable_now(void);

/* Waits until the queue is ready. Returns 0 inside the monitor, or an error outside it. */
static inline int buffer_enter(struct buffer_wait *wait)
{
	if (!seems_ready_and_unlocked(wait))
		monsync_buffer_spin(wait);
	return monsync_buffer_await(wait, monsync_enter(wait->entry.obj, wait->entry.deadline));
}

static inline void signal_message(struct monsync *monitor)
{
	if (is_awaited(monitor, MESSAGE))
		monsync_signal(monitor, MESSAGE);
	if (is_awaited(monitor, MESSAGE_POLLED))
		monsync_broadcast(monitor, MESSAGE_POLLED);
}

static inline void signal_room(struct monsync *monitor)
{
	if (is_awaited(monitor, ROOM))
		monsync_broadcast(monitor, ROOM);
}

/*
 * Leaves the monitor, which commits, and returns @result. Fails only if the handle has lost its
 * descriptor.
 */
static inline int buffer_leave(struct monsync *monitor, int result)
{
	const struct client *me = client_guess(monitor);

	if (likely(is_client(me, monitor, MONSYNC_MONITOR) && !READ_ONCE(monitor->page->posted) &&
		   release_exclusive(monitor, me)))
		return result;
	return monsync_leave(monitor) ?: result;
}

#endif /* MONSYNC_BUFFER_H */
