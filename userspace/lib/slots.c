// SPDX-License-Identifier: MIT
/* A slot's changes of hands, and waiting for one. slots.h has the protocol. */
#include <string.h>
#include <sys/syscall.h>

#include "queue.h"
#include "slots_busy.h"

#define MOST_PAUSES 256	/* in all, about as long as a sleep and a wake-up take */

/* What a call is after: a free slot, or a message of at most @capacity bytes. */
struct want {
	struct acquisition spin;
	struct slots *q;
	unsigned int event;
	size_t capacity;
	struct monsync_message *message;
};

static inline void *bytes_of(const struct slots *q, uint32_t nr)
{
	return (char *)q->obj->data + nr * q->stride;
}

static inline bool find_message(const struct slots *q, struct sighting *seen)
{
	return (LOAD(q->header->again) & AGAIN_WINNER && monsync_slots_find_again(q, seen)) ||
	       find_head(q, READY, seen);
}

static slow_path bool is_the_last(const struct slots *q, enum place ring)
{
	return ring != AGAIN && !LOAD(q->header->shut) && monsync_slots_length(q, ring) < 2;
}

/* Is @seen kept for a waiter that has lost too often? Only a thread that was woken may take it then. */
static inline bool is_handed_off(const struct slots *q, unsigned int event, const struct sighting *seen)
{
	return !likely(!(LOAD(q->obj->page->eventcounts[event]) & MONSYNC_EVENT_HANDOFF)) &&
	       is_the_last(q, place_in(seen->word));
}

/* In the middle of a pass, an earlier message of the same dead client may be still to come. */
static slow_path bool is_first_again(const struct slots *q, const struct sighting *seen)
{
	return is_caught_up(q) && (LOAD(q->header->again) & AGAIN_WINNER) == seen->nr + 1;
}

static inline bool claim(struct slots *q, const struct sighting *seen, enum place place,
			 struct monsync_message *message)
{
	uint64_t word = make_word(place, my_id(q), position_in(seen->word, seen->nr), seen->nr);
	enum place ring = place_in(seen->word);

	begin_busy(q);
	if (!SWAP(q->slots[seen->nr].word, seen->word, word)) {
		end_busy(q);
		return false;
	}
	if (likely(ring != AGAIN))
		RELEASE(q->header->heads[ring].position, seen->position + 1 - first_head(q, ring));
	else
		monsync_slots_reorder(q, seen->nr); /* at once, since poll() goes by the root */
	*message = (struct monsync_message){
		.bytes = bytes_of(q, seen->nr), .private_slot = seen->nr, .private_word = word
	};
	return true;
}

static inline int try_reserve(struct slots *q, struct monsync_message *message, bool was_woken)
{
	struct sighting seen;

	do {
		if (!likely(!LOAD(q->header->shut)))
			return -EPIPE;
		if (!find_head(q, FREE, &seen) || (!was_woken && is_handed_off(q, MONSYNC_EVENT_ROOM, &seen)))
			return -EAGAIN;
	} while (!claim(q, &seen, RESERVED, message));
	WRITE_ONCE(q->slots[seen.nr].deliveries, 0);
	message->size = q->message_size;
	return 0;
}

/* After a shutdown. A consumer that gathers a batch must not wait for itself. */
static slow_path bool is_at_end(const struct slots *q)
{
	struct sighting seen;

	return monsync_slots_are_drained(q) || (monsync_is_taker(q) && !find_message(q, &seen));
}

static inline int try_take(struct slots *q, size_t capacity, struct monsync_message *message, bool was_woken)
{
	struct sighting seen;
	struct slot *slot;
	uint32_t size;
	int err;

	for (;;) {
		if (!find_message(q, &seen))
			return LOAD(q->header->shut) && is_at_end(q) ? -EPIPE : -EAGAIN;
		if (!was_woken && is_handed_off(q, MONSYNC_EVENT_MESSAGE, &seen))
			return -EAGAIN;
		if (!likely(place_in(seen.word) != AGAIN) && !is_first_again(q, &seen)) {
			err = catch_up(q);
			if (err)
				return err;
			continue;
		}
		slot = &q->slots[seen.nr];
		size = __atomic_load_n(&slot->size, __ATOMIC_ACQUIRE); /* before the word is read again */
		size = size < q->message_size ? size : q->message_size;
		if (likely(size <= capacity) ? claim(q, &seen, TAKEN_UP, message) : LOAD(slot->word) == seen.word)
			break;
	}
	message->size = size;
	if (size > capacity)
		return -EMSGSIZE;
	message->deliveries = READ_ONCE(slot->deliveries);
	message->deliveries += message->deliveries < UINT32_MAX;
	WRITE_ONCE(slot->deliveries, message->deliveries);
	return 0;
}

static int try(const struct want *want, bool was_woken)
{
	int err = catch_up(want->q);

	if (want->event == MONSYNC_EVENT_ROOM)
		return err ?: try_reserve(want->q, want->message, was_woken);
	return err ?: try_take(want->q, want->capacity, want->message, was_woken);
}

static bool is_worth_trying(struct slots *q, unsigned int event)
{
	struct sighting seen;

	if (event == MONSYNC_EVENT_ROOM ? find_head(q, FREE, &seen) : find_message(q, &seen))
		return !is_handed_off(q, event, &seen);
	return LOAD(q->header->shut) && (event == MONSYNC_EVENT_ROOM || is_at_end(q));
}

static enum attempt look_again(const struct acquisition *spin)
{
	const struct want *want = (const struct want *)spin;

	return is_worth_trying(want->q, want->event) ? TAKEN : BUSY;
}

/* Whatever a look after this does not see is rung for. Gives the ticket to listen with. */
static uint32_t want_ring(struct slots *q, unsigned int event)
{
	return __atomic_or_fetch(&q->obj->page->eventcounts[event], MONSYNC_EVENT_WANTED, __ATOMIC_SEQ_CST);
}

/* Tells the module that a wake-up has been used, unless it has stopped waiting for that. */
static void acknowledge(struct slots *q, const struct monsync_ioc_event_wait *wakeup)
{
	struct monsync_page *page = q->obj->page;
	uint64_t acks;

	do {
		acks = LOAD(page->acks[wakeup->event]);
	} while (acks >> 32 == wakeup->round && !SWAP(page->acks[wakeup->event], acks, acks + 1));
	if (LOAD(page->eventcounts[wakeup->event]) & MONSYNC_EVENT_HANDOFF)
		monsync_event_notify(q->obj, wakeup->event, 0);
}

static int sleep_and_try(const struct want *want, struct monsync_ioc_event_wait *listen)
{
	int err = monsync_event_wait(want->q->obj, listen);

	if (err)
		return err == -EAGAIN ? try(want, false) : err;
	err = try(want, true);
	if (err == -EBADF)
		return err;
	if (err == -EMSGSIZE)
		notify_event(want->q, want->event, 1); /* the message stays */
	acknowledge(want->q, listen);
	return err;
}

/* The other side is often a moment away on another CPU, and a sleep would cost both a system call. */
static slow_path int wait_for(struct slots *q, unsigned int event, size_t capacity,
			      struct monsync_message *message, uint64_t deadline)
{
	const struct want want = { .q = q, .event = event, .capacity = capacity, .message = message };
	struct monsync_ioc_event_wait listen = { .event = event, .deadline = deadline };
	int err = -EAGAIN;

	if (deadline == MONSYNC_NOWAIT)
		return -ETIMEDOUT;
	if (monsync_spin(&want.spin, look_again, MOST_PAUSES, &q->hands->backoffs[event]))
		err = try(&want, false);
	while (err == -EAGAIN) {
		listen.ticket = want_ring(q, event);
		err = try(&want, false);
		if (err == -EAGAIN)
			err = sleep_and_try(&want, &listen);
	}
	return err;
}

static inline int reserve(struct slots *q, struct monsync_message *message, uint64_t deadline)
{
	int err = catch_up(q) ?: try_reserve(q, message, false);

	err = likely(err != -EAGAIN) ? err : wait_for(q, MONSYNC_EVENT_ROOM, 0, message, deadline);
	if (!likely(q->obj->path != PATH_SANITIZED) && !err)
		monsync_note_acquire(q->obj);
	return err;
}

static inline int take(struct slots *q, size_t capacity, struct monsync_message *message, uint64_t deadline)
{
	int err = catch_up(q) ?: try_take(q, capacity, message, false);

	err = likely(err != -EAGAIN) ? err : wait_for(q, MONSYNC_EVENT_MESSAGE, capacity, message, deadline);
	if (!likely(q->obj->path != PATH_SANITIZED) && !err)
		monsync_note_acquire(q->obj);
	return err;
}

/* Lets go of a slot. After a shutdown, the one who lets go of the last message ends the stream. */
static inline int pass_on(struct slots *q, const struct monsync_message *message, enum place ring,
			  bool is_commit)
{
	int err;

	if (!likely(q->obj->path != PATH_SANITIZED))
		monsync_note_release(q->obj);
	err = push(q, ring, message->private_slot, message->private_word, is_commit);
	if (likely(!err))
		notify_event(q, ring == READY ? MONSYNC_EVENT_MESSAGE : MONSYNC_EVENT_ROOM, 1);
	if ((err || ring == FREE) && LOAD(q->header->shut))
		monsync_slots_are_drained(q);
	if (likely(!err))
		end_busy(q);
	return err && is_revoked(q->obj) ? -EBADF : err;
}

int monsync_slots_put(struct slots *q, const void *bytes, size_t size, uint64_t deadline)
{
	struct monsync_message message;
	int err = size > q->message_size ? -EMSGSIZE : reserve(q, &message, deadline);

	if (err)
		return err;
	if (size)
		memcpy(message.bytes, bytes, size);
	WRITE_ONCE(q->slots[message.private_slot].size, (uint32_t)size);
	err = pass_on(q, &message, READY, true);
	if (err)
		pass_on(q, &message, FREE, false);
	return err;
}

int monsync_slots_get(struct slots *q, void *buffer, size_t capacity, size_t *size, uint64_t deadline)
{
	struct monsync_message message;
	int err = take(q, capacity, &message, deadline);

	if (!err || err == -EMSGSIZE)
		*size = message.size;
	if (err)
		return err;
	if (message.size)
		memcpy(buffer, message.bytes, message.size);
	return pass_on(q, &message, FREE, false);
}

int monsync_slots_poll(struct slots *q, unsigned int event)
{
	int fd = catch_up(q);

	if (fd || is_worth_trying(q, event))
		return fd ?: monsync_readable_now();
	fd = monsync_request_start(q->obj, MONSYNC_WAIT, event);
	want_ring(q, event);
	if (fd < 0 || (!catch_up(q) && !is_worth_trying(q, event)))
		return fd;
	monsync_syscall(SYS_close, fd, 0, 0);
	return monsync_readable_now();
}

/* The calls that only a queue with slots has */

static inline bool is_for_slots(const struct monsync_queue *queue, const struct monsync_message *message)
{
	return has_slots(queue) && message;
}

static int not_in_hand(void)
{
	return monsync_fail(-EPERM, "the slot is not this process's to finish in this way, or is finished already");
}

/* Only this process can change a word that names it, so one that is still the same is in hand. */
static inline int check_in_hand(struct monsync_queue *queue, const struct monsync_message *message)
{
	const struct slots *q = &queue->slots;

	if (!is_for_slots(queue, message))
		return slots_misuse(queue);
	if (READ_ONCE(q->obj->fd) < 0 || is_revoked(q->obj))
		return -EBADF;
	if (message->private_slot >= q->count || message->bytes != bytes_of(q, message->private_slot) ||
	    !my_id(q) || id_in(message->private_word) != my_id(q) ||
	    LOAD(q->slots[message->private_slot].word) != message->private_word)
		return not_in_hand();
	return 0;
}

/* For a taken message whose release gave @err. */
static inline int finished(struct slots *q, const struct monsync_message *message, int err)
{
	if (!err)
		remove_taker(q, (uint32_t)message->private_taker);
	return err;
}

int monsync_queue_reserve(struct monsync_queue *queue, struct monsync_message *message, uint64_t deadline)
{
	return is_for_slots(queue, message) ? reserve(&queue->slots, message, deadline) : slots_misuse(queue);
}

int monsync_queue_take(struct monsync_queue *queue, struct monsync_message *message, uint64_t deadline)
{
	struct slots *q = &queue->slots;
	int err;

	err = is_for_slots(queue, message) ? take(q, SIZE_MAX, message, deadline) : slots_misuse(queue);
	if (!err)
		message->private_taker = add_taker(q);
	return err;
}

int monsync_queue_commit(struct monsync_queue *queue, struct monsync_message *message, size_t size)
{
	int err = check_in_hand(queue, message);
	struct slots *q = &queue->slots;

	if (err || place_in(message->private_word) != RESERVED)
		return err ?: not_in_hand();
	if (size > q->message_size)
		return -EMSGSIZE;
	WRITE_ONCE(q->slots[message->private_slot].size, (uint32_t)size);
	return pass_on(q, message, READY, true);
}

int monsync_queue_done(struct monsync_queue *queue, struct monsync_message *message)
{
	int err = check_in_hand(queue, message);
	struct slots *q = &queue->slots;

	if (err || place_in(message->private_word) != TAKEN_UP)
		return err ?: not_in_hand();
	return finished(q, message, pass_on(q, message, FREE, false));
}

int monsync_queue_cancel(struct monsync_queue *queue, struct monsync_message *message)
{
	int err = check_in_hand(queue, message);
	struct slots *q = &queue->slots;

	if (err)
		return err;
	if (place_in(message->private_word) == RESERVED)
		return pass_on(q, message, FREE, false);
	return finished(q, message, pass_on(q, message, READY, false));
}

static int put_back(struct slots *q, struct monsync_message *message)
{
	uint32_t nr = message->private_slot;
	struct slot *slot = &q->slots[nr];

	monsync_note_release(q->obj);
	WRITE_ONCE(slot->deliveries, READ_ONCE(slot->deliveries) - 1);
	if (!SWAP(slot->word, message->private_word, make_word(AGAIN, 0, position_in(message->private_word, nr), nr)))
		return -EPERM;
	/* The next take by this process gives the slot the same word again. */
	message->private_word = 0;
	monsync_slots_reorder(q, nr);
	notify_event(q, MONSYNC_EVENT_MESSAGE, 1);
	end_busy(q);
	return 0;
}

int monsync_queue_put_back(struct monsync_queue *queue, struct monsync_message *message)
{
	int err = check_in_hand(queue, message);
	struct slots *q = &queue->slots;

	if (err || place_in(message->private_word) != TAKEN_UP)
		return err ?: not_in_hand();
	return finished(q, message, put_back(q, message));
}

int monsync_queue_shutdown(struct monsync_queue *queue)
{
	return has_slots(queue) ? monsync_slots_shutdown(&queue->slots) : slots_misuse(queue);
}

bool monsync_queue_is_shut_down(const struct monsync_queue *queue)
{
	return has_slots(queue) && LOAD(queue->slots.header->shut);
}
