// SPDX-License-Identifier: MIT
/* Reserving, taking and releasing slots, and waiting for one. slots.h has the protocol. */
#include <string.h>
#include <sys/syscall.h>

#include "queue.h"
#include "slots_busy.h"

#define MAX_PAUSES 256	/* in all, about as long as a sleep and a wake-up take */

/* What a call waits for: a free slot, or a message of at most @capacity bytes. */
struct slot_wait {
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

static inline bool find_message(const struct slots *q, struct slot_snapshot *seen)
{
	return (LOAD(q->header->again) & AGAIN_WINNER && monsync_slots_find_again(q, seen)) ||
	       find_head(q, READY, seen);
}

static slow_path bool is_last_on_ring(const struct slots *q, enum slot_state ring)
{
	return ring != AGAIN && !LOAD(q->header->shut) && monsync_slots_length(q, ring) < 2;
}

/* Is @seen kept for the handoff waiter, which has lost too often? Only a woken thread may take it then. */
static inline bool is_handed_off(const struct slots *q, unsigned int event, const struct slot_snapshot *seen)
{
	return !likely(!(LOAD(q->obj->page->eventcounts[event]) & MONSYNC_EVENT_HANDOFF)) &&
	       is_last_on_ring(q, state_in(seen->word));
}

/*
 * Is @seen the next message to deliver again? That is unknown during a reclaim pass, which may yet
 * find an earlier message of the same dead client.
 */
static slow_path bool is_first_again(const struct slots *q, const struct slot_snapshot *seen)
{
	return is_reclaim_done(q) && (LOAD(q->header->again) & AGAIN_WINNER) == seen->nr + 1;
}

static inline bool acquire_slot(struct slots *q, const struct slot_snapshot *seen, enum slot_state state,
				struct monsync_message *message)
{
	uint64_t word = make_word(state, my_id(q), position_in(seen->word, seen->nr), seen->nr);
	enum slot_state ring = state_in(seen->word);

	begin_busy(q);
	if (!SWAP(q->slots[seen->nr].word, seen->word, word)) {
		end_busy(q);
		return false;
	}
	/* The release orders the CAS above before the new head hint. Pairs with read_hint(). */
	if (likely(ring != AGAIN))
		RELEASE(q->header->heads[ring].position, seen->position + 1 - first_head(q, ring));
	else
		monsync_slots_reorder(q, seen->nr); /* now, because poll() reads the tree's root */
	*message = (struct monsync_message){
		.bytes = bytes_of(q, seen->nr), .private_slot = seen->nr, .private_word = word
	};
	return true;
}

static inline int try_reserve(struct slots *q, struct monsync_message *message, bool was_woken)
{
	struct slot_snapshot seen;

	do {
		if (!likely(!LOAD(q->header->shut)))
			return -EPIPE;
		if (!find_head(q, FREE, &seen) || (!was_woken && is_handed_off(q, MONSYNC_EVENT_ROOM, &seen)))
			return -EAGAIN;
	} while (!acquire_slot(q, &seen, RESERVED, message));
	WRITE_ONCE(q->slots[seen.nr].deliveries, 0);
	message->size = q->message_size;
	return 0;
}

/*
 * Call after a shutdown. A consumer that still holds messages, as when it collects a batch, must
 * not wait for the queue to drain: it would be waiting for itself.
 */
static slow_path bool stream_has_ended(const struct slots *q)
{
	struct slot_snapshot seen;

	return monsync_slots_are_drained(q) || (monsync_is_taker(q) && !find_message(q, &seen));
}

static inline int try_take(struct slots *q, size_t capacity, struct monsync_message *message, bool was_woken)
{
	struct slot_snapshot seen;
	struct slot *slot;
	uint32_t size;
	int err;

	for (;;) {
		if (!find_message(q, &seen))
			return LOAD(q->header->shut) && stream_has_ended(q) ? -EPIPE : -EAGAIN;
		if (!was_woken && is_handed_off(q, MONSYNC_EVENT_MESSAGE, &seen))
			return -EAGAIN;
		if (!likely(state_in(seen.word) != AGAIN) && !is_first_again(q, &seen)) {
			err = join_and_reclaim(q);
			if (err)
				return err;
			continue;
		}
		slot = &q->slots[seen.nr];
		/*
		 * The acquire orders this load before the second access to the word below, so an
		 * unchanged word proves that the size is this message's. It pairs with the CAS in
		 * acquire_slot(), which a later producer does before it writes a new size.
		 */
		size = __atomic_load_n(&slot->size, __ATOMIC_ACQUIRE);
		size = size < q->message_size ? size : q->message_size;
		if (likely(size <= capacity) ? acquire_slot(q, &seen, TAKEN, message) : LOAD(slot->word) == seen.word)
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

/* Is nobody left to cause @event? A queue that is shut down has no need of them. */
static bool is_deserted(const struct slots *q, unsigned int event)
{
	return is_broken(q->obj, event == MONSYNC_EVENT_ROOM ? MONSYNC_CONSUMER : MONSYNC_PRODUCER) &&
	       !LOAD(q->header->shut);
}

/* Checks for a loss first, so that the try sees all that the lost member did. */
static int try_once(const struct slot_wait *wait, bool was_woken)
{
	bool deserted = is_deserted(wait->q, wait->event);
	int err = join_and_reclaim(wait->q);

	if (!err && wait->event == MONSYNC_EVENT_ROOM)
		err = try_reserve(wait->q, wait->message, was_woken);
	else if (!err)
		err = try_take(wait->q, wait->capacity, wait->message, was_woken);
	return err == -EAGAIN && deserted ? -ECONNRESET : err;
}

static bool is_worth_trying(struct slots *q, unsigned int event)
{
	struct slot_snapshot seen;

	if (is_deserted(q, event))
		return true;
	if (event == MONSYNC_EVENT_ROOM ? find_head(q, FREE, &seen) : find_message(q, &seen))
		return !is_handed_off(q, event, &seen);
	return LOAD(q->header->shut) && (event == MONSYNC_EVENT_ROOM || stream_has_ended(q));
}

static enum attempt spin_check(const struct acquisition *spin)
{
	const struct slot_wait *wait = (const struct slot_wait *)spin;

	return is_worth_trying(wait->q, wait->event) ? SUCCEEDED : BUSY;
}

/*
 * Sets the WANTED flag, and returns the ticket to wait with. The caller must then check the queue
 * once more.
 *
 * The atomic OR orders the flag before that check's loads, and pairs with the load in
 * notify_event(). So either the check sees a change to the queue, or the process that made the
 * change sees the flag and notifies.
 */
static uint32_t prepare_wait(struct slots *q, unsigned int event)
{
	return __atomic_or_fetch(&q->obj->page->eventcounts[event], MONSYNC_EVENT_WANTED, __ATOMIC_SEQ_CST);
}

/* Tells the module that a wake-up has been used, unless the wake timeout has started a new round since. */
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

static int sleep_and_try(const struct slot_wait *wait, struct monsync_ioc_event_wait *args)
{
	int err = monsync_event_wait(wait->q->obj, args);

	if (err)
		return err == -EAGAIN ? try_once(wait, false) : err;
	err = try_once(wait, true);
	if (err == -EBADF)
		return err;
	if (err == -EMSGSIZE)
		notify_event(wait->q, wait->event, 1); /* the message stays, so pass the wake-up on */
	acknowledge(wait->q, args);
	return err;
}

/*
 * Spins first: the producer or consumer on another CPU is often nearly done, and sleeping would
 * cost both processes a system call.
 */
static slow_path int wait_for(struct slots *q, unsigned int event, size_t capacity,
			      struct monsync_message *message, uint64_t deadline)
{
	const struct slot_wait wait = { .q = q, .event = event, .capacity = capacity, .message = message };
	struct monsync_ioc_event_wait args = { .event = event, .deadline = deadline };
	int err = -EAGAIN;

	if (deadline == MONSYNC_NOWAIT) {
		err = is_deserted(q, event) ? try_once(&wait, false) : err;
		return err == -EAGAIN ? -ETIMEDOUT : err;
	}
	if (monsync_spin(&wait.spin, spin_check, MAX_PAUSES, &q->local->backoffs[event]))
		err = try_once(&wait, false);
	while (err == -EAGAIN) {
		args.ticket = prepare_wait(q, event);
		err = try_once(&wait, false);
		if (err == -EAGAIN)
			err = sleep_and_try(&wait, &args);
	}
	return err;
}

static inline int reserve(struct slots *q, struct monsync_message *message, uint64_t deadline)
{
	int err = join_and_reclaim(q) ?: try_reserve(q, message, false);

	err = likely(err != -EAGAIN) ? err : wait_for(q, MONSYNC_EVENT_ROOM, 0, message, deadline);
	if (!likely(q->obj->path != PATH_SANITIZED) && !err)
		monsync_note_acquire(q->obj);
	return err;
}

static inline int take(struct slots *q, size_t capacity, struct monsync_message *message, uint64_t deadline)
{
	int err = join_and_reclaim(q) ?: try_take(q, capacity, message, false);

	err = likely(err != -EAGAIN) ? err : wait_for(q, MONSYNC_EVENT_MESSAGE, capacity, message, deadline);
	if (!likely(q->obj->path != PATH_SANITIZED) && !err)
		monsync_note_acquire(q->obj);
	return err;
}

/* Moves a held slot to @ring. After a shutdown, releasing the last message ends the stream. */
static inline int release_slot(struct slots *q, const struct monsync_message *message, enum slot_state ring,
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
	err = release_slot(q, &message, READY, true);
	if (err)
		release_slot(q, &message, FREE, false);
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
	return release_slot(q, &message, FREE, false);
}

int monsync_slots_poll(struct slots *q, unsigned int event)
{
	int fd = join_and_reclaim(q);

	if (fd || is_worth_trying(q, event))
		return fd ?: monsync_readable_now();
	fd = monsync_request_start(q->obj, MONSYNC_WAIT, event);
	prepare_wait(q, event);
	if (fd < 0 || (!join_and_reclaim(q) && !is_worth_trying(q, event)))
		return fd;
	monsync_syscall(SYS_close, fd, 0, 0);
	return monsync_readable_now();
}

/* The calls that only a queue with slots has */

static inline bool is_for_slots(const struct monsync_queue *queue, const struct monsync_message *message)
{
	return has_slots(queue) && message;
}

static int not_held(void)
{
	return monsync_fail(-EPERM, "the slot is not this process's to finish in this way, or is finished already");
}

/*
 * Only this process can change a slot word that has its id. So if the word is unchanged, the
 * process still holds the slot.
 */
static inline int check_held(struct monsync_queue *queue, const struct monsync_message *message)
{
	const struct slots *q = &queue->slots;

	if (!is_for_slots(queue, message))
		return slots_misuse(queue);
	if (READ_ONCE(q->obj->fd) < 0 || is_revoked(q->obj))
		return -EBADF;
	if (message->private_slot >= q->count || message->bytes != bytes_of(q, message->private_slot) ||
	    !my_id(q) || id_in(message->private_word) != my_id(q) ||
	    LOAD(q->slots[message->private_slot].word) != message->private_word)
		return not_held();
	return 0;
}

/* Removes a taken message from its taker's count, unless its release failed with @err. */
static inline int count_finished(struct slots *q, const struct monsync_message *message, int err)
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
	int err = check_held(queue, message);
	struct slots *q = &queue->slots;

	if (err || state_in(message->private_word) != RESERVED)
		return err ?: not_held();
	if (size > q->message_size)
		return -EMSGSIZE;
	WRITE_ONCE(q->slots[message->private_slot].size, (uint32_t)size);
	return release_slot(q, message, READY, true);
}

int monsync_queue_done(struct monsync_queue *queue, struct monsync_message *message)
{
	int err = check_held(queue, message);
	struct slots *q = &queue->slots;

	if (err || state_in(message->private_word) != TAKEN)
		return err ?: not_held();
	return count_finished(q, message, release_slot(q, message, FREE, false));
}

int monsync_queue_cancel(struct monsync_queue *queue, struct monsync_message *message)
{
	int err = check_held(queue, message);
	struct slots *q = &queue->slots;

	if (err)
		return err;
	if (state_in(message->private_word) == RESERVED)
		return release_slot(q, message, FREE, false);
	return count_finished(q, message, release_slot(q, message, READY, false));
}

static int put_back(struct slots *q, struct monsync_message *message)
{
	uint32_t nr = message->private_slot;
	struct slot *slot = &q->slots[nr];

	monsync_note_release(q->obj);
	WRITE_ONCE(slot->deliveries, READ_ONCE(slot->deliveries) - 1);
	if (!SWAP(slot->word, message->private_word, make_word(AGAIN, 0, position_in(message->private_word, nr), nr)))
		return -EPERM;
	/* Invalidate @message: the next take by this process gives the slot the same word again. */
	message->private_word = 0;
	monsync_slots_reorder(q, nr);
	notify_event(q, MONSYNC_EVENT_MESSAGE, 1);
	end_busy(q);
	return 0;
}

int monsync_queue_put_back(struct monsync_queue *queue, struct monsync_message *message)
{
	int err = check_held(queue, message);
	struct slots *q = &queue->slots;

	if (err || state_in(message->private_word) != TAKEN)
		return err ?: not_held();
	return count_finished(q, message, put_back(q, message));
}

int monsync_queue_shutdown(struct monsync_queue *queue)
{
	return has_slots(queue) ? monsync_slots_shutdown(&queue->slots) : slots_misuse(queue);
}

bool monsync_queue_is_shut_down(const struct monsync_queue *queue)
{
	return has_slots(queue) && LOAD(queue->slots.header->shut);
}
