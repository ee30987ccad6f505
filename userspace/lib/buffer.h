/* SPDX-License-Identifier: MIT */
/*
 * Waiting at a byte queue, which is a buffer in a Mesa monitor with an undo log. The buffer's
 * header is saved before each change, so a rollback is the whole repair.
 */
#ifndef MONSYNC_BUFFER_H
#define MONSYNC_BUFFER_H

#include "internal.h"

/*
 * The conditions, which are part of the layout. Any get can take any message, so
 * one is signalled for each. Room that is too small for one put may do for the
 * next, and an event loop may be slow to act, so those are all told.
 */
enum { MESSAGE, MESSAGE_POLLED, ROOM, LONGEST_MESSAGE = MONSYNC_COND_LONGEST, LONGEST_ROOM, OVERFLOW_EMPTY };

/* How to wait: on this condition, and for no longer than this before the next look. */
struct wait_plan {
	unsigned int cond;
	unsigned int ms;	/* 0 for no limit */
};

/* What a call waits for: a MESSAGE, which any level above 0 has, or ROOM. */
struct buffer_wait {
	struct acquisition entry;	/* the monitor and the deadline */
	unsigned int cond;
	const __u64 *level;		/* how full the buffer is, in its own unit */
	uint64_t max_level;		/* the highest level that leaves room */
	struct backoff *backoff;
	/* Inside the monitor: checks the header, and says whether the caller can go on. */
	int (*check_ready)(struct buffer_wait *wait);
	/* If it cannot, and is about to sleep or to poll: this may choose another way to wait. */
	void (*prepare)(struct buffer_wait *wait, bool polls, struct wait_plan *plan);
};

static inline bool is_ready(const struct buffer_wait *wait, uint64_t level)
{
	return wait->cond == MESSAGE ? level : level <= wait->max_level;
}

/* Without the monitor, this is only a hint. */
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

/* Leaves, and wakes everybody, since nobody may sleep on beside a buffer that is broken. */
int monsync_buffer_fail(struct monsync *monitor, int err);

/*
 * A descriptor that becomes readable when the need is met. If the monitor cannot
 * be entered by the deadline, it does so after a moment.
 */
int monsync_buffer_poll(struct buffer_wait *wait);

/* A descriptor that is readable already. */
int monsync_readable_now(void);

/* Returns 0 inside the monitor, with the need met, and an error outside. */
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

/* Leaving commits. It fails only if the handle has lost its descriptor. */
static inline int buffer_leave(struct monsync *monitor, int result)
{
	const struct client *me = client_guess(monitor);

	if (likely(is_client(me, monitor, MONSYNC_MONITOR) && !READ_ONCE(monitor->page->posted) &&
		   release_exclusive(monitor, me)))
		return result;
	return monsync_leave(monitor) ?: result;
}

#endif /* MONSYNC_BUFFER_H */
