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
struct pause {
	unsigned int cond;
	unsigned int ms;	/* 0 for no limit */
};

/* What a call waits for: a MESSAGE, which any level above 0 has, or ROOM. */
struct need {
	struct acquisition entry;	/* the monitor and the deadline */
	unsigned int cond;
	const __u64 *level;		/* how full the buffer is, in its own unit */
	uint64_t most;			/* the highest level that leaves room */
	struct backoff *backoff;
	/* Inside the monitor: checks the header, and says whether the caller can go on. */
	int (*look)(struct need *need);
	/* If it cannot, and is about to sleep or to poll: this may choose another way to wait. */
	void (*prepare)(struct need *need, bool polls, struct pause *pause);
};

static inline bool is_met(const struct need *need, uint64_t level)
{
	return need->cond == MESSAGE ? level : level <= need->most;
}

/* Without the monitor, this is only a hint. */
static inline bool looks_met(const struct need *need)
{
	return is_met(need, READ_ONCE(*need->level));
}

static inline bool looks_free(const struct need *need)
{
	return looks_met(need) && !word_read(word_of(need->entry.obj));
}

void monsync_buffer_spin(struct need *need);
int monsync_buffer_settle(struct need *need, int entered);

/* Leaves, and wakes everybody, since nobody may sleep on beside a buffer that is broken. */
int monsync_buffer_fail(struct monsync *monitor, int err);

/*
 * A descriptor that becomes readable when the need is met. If the monitor cannot
 * be entered by the deadline, it does so after a moment.
 */
int monsync_buffer_poll(struct need *need);

/* A descriptor that is readable already. */
int monsync_readable_now(void);

/* Returns 0 inside the monitor, with the need met, and an error outside. */
static inline int buffer_begin(struct need *need)
{
	if (!looks_free(need))
		monsync_buffer_spin(need);
	return monsync_buffer_settle(need, monsync_enter(need->entry.obj, need->entry.deadline));
}

static inline void announce_message(struct monsync *monitor)
{
	if (is_awaited(monitor, MESSAGE))
		monsync_signal(monitor, MESSAGE);
	if (is_awaited(monitor, MESSAGE_POLLED))
		monsync_broadcast(monitor, MESSAGE_POLLED);
}

static inline void announce_room(struct monsync *monitor)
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
