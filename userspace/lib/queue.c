// SPDX-License-Identifier: MIT
/*
 * Putting and getting: the bounded buffer, in a monitor. Each call saves the
 * ring's header before it changes it, so a rollback is the whole repair.
 */
#include <sys/syscall.h>
#include <sys/timerfd.h>

#include "queue.h"

/* How long a try waits for another caller's copy, and an event loop until it tries again. */
#define MOMENT_MS 1

#define MOST_PAUSES 64

/*
 * The conditions, which are part of the layout. Any get can take any message, so
 * one is signalled for each. Room that is too small for one put may do for the
 * next, and an event loop may be slow to act, so those are all told.
 */
enum { MESSAGE, MESSAGE_POLLED, ROOM };

/* What a call waits for: @room free bytes, or with A_MESSAGE, that. */
#define A_MESSAGE 0

static inline bool is_ready(const struct ring *ring, uint64_t used, size_t room)
{
	return room == A_MESSAGE ? used : used <= ring->capacity - room;
}

/* Without the monitor, this is only a hint. */
static inline bool looks_ready(const struct ring *ring, size_t room)
{
	return is_ready(ring, READ_ONCE(ring->shared->used), room);
}

static inline bool looks_free(const struct monsync_queue *queue, size_t room)
{
	return looks_ready(&queue->ring, room) && !word_read(word_of(queue->monitor));
}

struct watch {
	struct acquisition entry;
	const struct monsync_queue *queue;
	size_t room;
};

static enum attempt look_again(const struct acquisition *entry)
{
	const struct watch *watch = (const struct watch *)entry;

	return looks_free(watch->queue, watch->room) ? TAKEN : BUSY;
}

/* The other side is often a moment away on another CPU, and a wait would cost both a system call. */
static slow_path void spin(struct monsync_queue *queue, size_t room, uint64_t deadline)
{
	const struct watch watch = { { .obj = queue->monitor, .deadline = deadline }, queue, room };

	if (monsync_may_spin(&watch.entry))
		monsync_spin(&watch.entry, look_again, MOST_PAUSES, &queue->backoff);
}

/* A call that finds what it came for should not fail because another is just copying. */
static inline int enter(struct monsync_queue *queue, size_t room, uint64_t deadline)
{
	int ret;

	if (!looks_free(queue, room))
		spin(queue, room, deadline);
	ret = monsync_enter(queue->monitor, deadline);
	if (ret == -ETIMEDOUT && looks_ready(&queue->ring, room))
		ret = monsync_enter(queue->monitor, monsync_after_ms(MOMENT_MS));
	return ret;
}

/* Reads the header, after a repair if @entered, the result of getting inside, calls for one. */
static inline int look(struct monsync_queue *queue, int entered, struct ring_header *now)
{
	int err = entered == MONSYNC_OWNER_DIED ? monsync_rollback(queue->monitor) : 0;

	return err ?: ring_read(&queue->ring, now);
}

/* Nobody may sleep on beside a queue that is broken. */
static slow_path int fail(struct monsync_queue *queue, int err)
{
	for (unsigned int cond = MESSAGE; cond <= ROOM; cond++)
		monsync_broadcast(queue->monitor, cond);
	monsync_leave(queue->monitor);
	return err;
}

/* Leaving commits. It fails only if the handle has lost its descriptor. */
static inline int leave(struct monsync_queue *queue, int result)
{
	struct monsync *monitor = queue->monitor;
	const struct client *me = client_guess(monitor);

	if (likely(is_client(me, monitor, MONSYNC_MONITOR) && !READ_ONCE(monitor->page->posted) &&
		   release_exclusive(monitor, me)))
		return result;
	return monsync_leave(monitor) ?: result;
}

static int wait_once(struct monsync_queue *queue, size_t room, uint64_t deadline)
{
	struct monsync_ioc_wait args = {
		.cond = room == A_MESSAGE ? MESSAGE : ROOM, .deadline = deadline
	};

	return monsync_call(queue->monitor, MONSYNC_IOC_WAIT_OR_LEAVE, (uintptr_t)&args);
}

/*
 * Unlike monsync_wait(), this does not come back inside only to give up, so an
 * owner that is stopped cannot keep it past the deadline, or after a handler.
 */
static slow_path int wait_until_ready(struct monsync_queue *queue, size_t room, uint64_t deadline,
				      struct ring_header *now)
{
	int ending = -ETIMEDOUT, ret;

	while (deadline != MONSYNC_NOWAIT) {
		while ((ret = wait_once(queue, room, deadline)) == -EINTR) {
			ending = -EINTR;
			deadline = MONSYNC_NOWAIT;
		}
		if (ret < 0)
			return ret == -ETIMEDOUT ? ending : leave(queue, ret);
		ret = look(queue, ret, now);
		if (ret)
			return fail(queue, ret);
		if (is_ready(&queue->ring, now->used, room))
			return 0;
	}
	return leave(queue, ending);
}

/* Returns 0 inside the monitor, with what the call needs, and an error outside. */
static inline int begin(struct monsync_queue *queue, size_t room, uint64_t deadline,
			struct ring_header *now)
{
	int ret = enter(queue, room, deadline);

	if (ret < 0)
		return ret;
	ret = look(queue, ret, now);
	if (ret)
		return fail(queue, ret);
	if (is_ready(&queue->ring, now->used, room))
		return 0;
	return wait_until_ready(queue, room, deadline, now);
}

static inline int save_header(struct monsync_queue *queue)
{
	return monsync_save(queue->monitor, queue->ring.shared, sizeof(*queue->ring.shared));
}

int monsync_queue_put(struct monsync_queue *queue, const void *message, size_t size,
		      uint64_t deadline)
{
	struct ring_header now;
	int err;

	if (size && !message)
		return -EINVAL;
	if (has_slots(queue))
		return monsync_slots_put(&queue->slots, message, size, deadline);
	if (size > ring_largest(&queue->ring))
		return -EMSGSIZE;
	err = begin(queue, record_size(size), deadline, &now);
	if (err)
		return err;
	err = save_header(queue);
	if (err)
		return fail(queue, err);
	ring_copy_in(&queue->ring, &now, message, size);
	ring_push(&queue->ring, &now, size);
	if (is_awaited(queue->monitor, MESSAGE))
		monsync_signal(queue->monitor, MESSAGE);
	if (is_awaited(queue->monitor, MESSAGE_POLLED))
		monsync_broadcast(queue->monitor, MESSAGE_POLLED);
	return leave(queue, 0);
}

int monsync_queue_get(struct monsync_queue *queue, void *buffer, size_t capacity, size_t *size,
		      uint64_t deadline)
{
	struct ring_header now;
	size_t length;
	int err;

	if (!size || (capacity && !buffer))
		return -EINVAL;
	if (has_slots(queue))
		return monsync_slots_get(&queue->slots, buffer, capacity, size, deadline);
	err = begin(queue, A_MESSAGE, deadline, &now);
	if (err)
		return err;
	err = ring_first(&queue->ring, &now, &length) ?: save_header(queue);
	if (err)
		return fail(queue, err);
	*size = length;
	if (length > capacity) {
		/* The message stays, and this call may have had its signal. */
		monsync_signal(queue->monitor, MESSAGE);
		return leave(queue, -EMSGSIZE);
	}
	ring_copy_out(&queue->ring, &now, buffer, length);
	ring_pop(&queue->ring, &now, length);
	if (is_awaited(queue->monitor, ROOM))
		monsync_broadcast(queue->monitor, ROOM);
	return leave(queue, 0);
}

/* Event loops */

int monsync_readable_in(long nanoseconds)
{
	const struct itimerspec when = { .it_value.tv_nsec = nanoseconds };
	int saved = errno;
	int fd = monsync_syscall(SYS_timerfd_create, CLOCK_MONOTONIC, TFD_CLOEXEC, 0);

	if (fd >= 0)
		timerfd_settime(fd, 0, &when, NULL);
	errno = saved;
	return fd;
}

/*
 * A request to enter would hold the monitor until the event loop came round to
 * it. So if the monitor is taken, the loop gets a timer instead.
 */
static int start_poll(struct monsync_queue *queue, size_t room)
{
	int ret = monsync_enter(queue->monitor, MONSYNC_NOWAIT);
	struct ring_header now;

	if (ret < 0)
		return ret == -ETIMEDOUT ? monsync_readable_in(MOMENT_MS * 1000000) : ret;
	ret = look(queue, ret, &now);
	if (ret)
		return fail(queue, ret);
	if (is_ready(&queue->ring, now.used, room))
		return leave(queue, 0) ?: monsync_readable_in(1);
	ret = monsync_request_start(queue->monitor, MONSYNC_WAIT,
				    room == A_MESSAGE ? MESSAGE_POLLED : ROOM);
	monsync_leave(queue->monitor);
	return ret;
}

int monsync_queue_poll_get(struct monsync_queue *queue)
{
	if (has_slots(queue))
		return monsync_slots_poll(&queue->slots, MONSYNC_BELL_MESSAGE);
	return start_poll(queue, A_MESSAGE);
}

int monsync_queue_poll_put(struct monsync_queue *queue, size_t size)
{
	if (has_slots(queue))
		return size > queue->slots.message_size ? -EMSGSIZE :
		       monsync_slots_poll(&queue->slots, MONSYNC_BELL_ROOM);
	return size > ring_largest(&queue->ring) ? -EMSGSIZE : start_poll(queue, record_size(size));
}
