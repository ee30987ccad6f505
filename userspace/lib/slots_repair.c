// SPDX-License-Identifier: MIT
/*
 * Reclaiming the slots of clients that have ended, and shutting a queue down. Any number of
 * processes may do this at once, and may be stopped or killed midway, because every step is a CAS
 * from a value that the process has read.
 */
#include <sys/mman.h>

#include "slots_busy.h"

#define ENDED (UINT32_C(1) << 31)

/* The most slots that a caller scans before it records the progress of the pass. */
#define CHUNK 256

/* A pass asks the module about each client once, as long as their ids are close together. */
bool monsync_slots_has_ended(const struct slots *q, uint32_t id, struct liveness_cache *cache)
{
	uint32_t *entry = &cache->entries[id % NR_CACHED_IDS];
	int pid;

	if (!id)
		return true;
	if ((*entry & ~ENDED) != id) {
		pid = monsync_call(q->obj, MONSYNC_IOC_WHO, id);
		*entry = id | (pid == -ESRCH ? ENDED : 0);
		if (pid < 0 && pid != -ESRCH)
			cache->error = pid;
	}
	return *entry & ENDED;
}

/* Returns whether the slot is now to be delivered again. */
static bool reclaim_slot(struct slots *q, uint32_t nr, struct liveness_cache *cache)
{
	struct slot *slot = &q->slots[nr];
	uint64_t word = LOAD(slot->word);
	enum slot_state state = state_in(word);

	/* Test is_held() again: the holder may have put the slot on a ring just before it ended. */
	if (!is_held(q, nr, word) || !monsync_slots_has_ended(q, id_in(word), cache) ||
	    !is_held(q, nr, word))
		return state == AGAIN;
	/* A consumer died holding or cancelling the message. With no deliveries, a producer died in its commit. */
	if (state == TAKEN || (state == READY && READ_ONCE(slot->deliveries))) {
		/*
		 * The dead client never published this position, so the slot's next message may get it.
		 * Subtract 1, so that the words of the two messages differ.
		 */
		SWAP(slot->word, word, make_word(AGAIN, 0, position_in(word, nr) - (state == READY), nr));
		return true;
	}
	if (!push(q, FREE, nr, word, false))
		notify_event(q, MONSYNC_EVENT_ROOM, 1);
	return false;
}

/* The number of slots on @ring. It is approximate while other clients are running. */
uint64_t monsync_slots_length(const struct slots *q, enum slot_state ring)
{
	struct slot_snapshot head;
	uint64_t cell, length;

	if (!find_head(q, ring, &head))
		return 0;
	length = find_tail(q, ring, tail_hint(q, ring), &cell) - head.position;
	return length < q->count ? length : q->count;
}

/*
 * Returns how many slots have ever been used. On the first lap, slots leave the free ring in the
 * order of their numbers, and only a slot that has never left it has a word of 0. This function
 * writes nothing, so that a read-only handle can call it.
 */
uint32_t monsync_slots_used(const struct slots *q)
{
	uint64_t nr = read_hint(&q->header->heads[FREE], 0);

	while (nr < q->count && LOAD(q->slots[nr].word))
		nr++;
	return nr < q->count ? (uint32_t)nr : q->count;
}

/* A client may have died after a commit and before its wake-up, so notify for every available slot. */
static void notify_available(const struct slots *q)
{
	bool shut = LOAD(q->header->shut);
	uint32_t messages = shut ? MONSYNC_NOTIFY_ALL : (uint32_t)monsync_slots_length(q, READY);
	uint32_t room = shut ? MONSYNC_NOTIFY_ALL : (uint32_t)monsync_slots_length(q, FREE);

	/* The client may also have died before it recorded the end of the stream, which poll() reads. */
	if (shut)
		monsync_slots_are_drained(q);
	if (messages)
		notify_event(q, MONSYNC_EVENT_MESSAGE, messages);
	if (room)
		notify_event(q, MONSYNC_EVENT_ROOM, room);
}

/* Reclaims the slots from @from up to @to, and wakes a consumer for each message to deliver again. */
static void reclaim_chunk(struct slots *q, uint32_t from, uint32_t to, struct liveness_cache *cache)
{
	uint32_t again = 0;

	for (uint32_t nr = from; nr < to; nr++) {
		if (reclaim_slot(q, nr, cache)) {
			monsync_slots_reorder(q, nr);
			again++;
		}
	}
	if (again)
		notify_event(q, MONSYNC_EVENT_MESSAGE, again);
}

/*
 * Every caller continues the pass from its recorded progress. A chunk is recorded only when it is
 * complete, including its wake-ups, so a caller that is stopped or killed in a chunk blocks nobody.
 */
static int finish_pass(struct slots *q, uint64_t ends)
{
	struct liveness_cache cache = { 0 };
	uint64_t pass;

	while ((pass = LOAD(q->header->pass)) & PASS_LEFT && (pass & ~PASS_LEFT) == ends) {
		uint32_t to = (pass & PASS_LEFT) < q->count ? (uint32_t)(pass & PASS_LEFT) : q->count;
		uint32_t from = to > CHUNK ? to - CHUNK : 0;

		begin_busy(q);
		reclaim_chunk(q, from, to, &cache);
		end_busy(q);
		if (cache.error)
			return cache.error;
		if (!from)
			notify_available(q);
		SWAP(q->header->pass, pass, ends | from);
	}
	return 0;
}

/* Several threads can join at once. They get the same id, and mappings of the same page. */
static int join(struct slots *q)
{
	struct monsync_ioc_join me;
	int err = monsync_call(q->obj, MONSYNC_IOC_JOIN, (uintptr_t)&me);
	void *counters = err ? NULL : monsync_map_counters(q->obj);

	if (!counters)
		return err ?: -ENOMEM;
	if (!SWAP(q->local->counters, NULL, counters))
		munmap(counters, COUNTERS_SIZE);
	/* Orders the store of the counters pointer before the id. Pairs with the acquire in my_id(). */
	RELEASE(q->local->id, me.id);
	return 0;
}

/*
 * Returns once a reclaim pass has finished that began after every death that preceded this call. A
 * pass is never restarted, so all deaths during one pass are handled by the next.
 */
int monsync_slots_join_and_reclaim(struct slots *q)
{
	int err = my_id(q) ? 0 : join(q);
	uint64_t needed = finished_pass(q), pass, latest;
	bool covers_deaths;

	do {
		pass = LOAD(q->header->pass);
		latest = finished_pass(q);
		/* Check the descriptor after the load above: in a revoked page, page->ends is garbage. */
		if (monsync_fd(q->obj) < 0)
			return -EBADF;
		if (err)
			return err;
		/*
		 * Did this pass begin after every death in @needed? A pass that claims to be later
		 * than @latest has been overwritten, and does not count.
		 */
		covers_deaths = (pass & ~PASS_LEFT) - needed <= latest - needed;
		if (pass & PASS_LEFT)
			err = finish_pass(q, pass & ~PASS_LEFT);
		else if (!covers_deaths)
			SWAP(q->header->pass, pass, latest | (monsync_slots_used(q) ?: 1));
	} while (err || !covers_deaths);
	return 0;
}

/* The caller must have seen the shutdown flag. Once this returns, no commit succeeds. */
static void seal(const struct slots *q)
{
	uint64_t position = tail_hint(q, READY), cell;

	do {
		position = find_tail(q, READY, position, &cell);
	} while (!(cell & SEALED) && !SWAP(q->cells[READY][position & q->mask], cell, cell | SEALED));
}

/*
 * Call after a shutdown. Returns whether every message is done, and if so wakes the consumers that
 * wait for the end of the stream. A slot with no message never gets another, so the scan resumes
 * where the last one stopped.
 */
bool monsync_slots_are_drained(const struct slots *q)
{
	uint64_t from = LOAD(q->header->drained), nr = from;
	enum slot_state state;
	uint32_t used;

	seal(q);
	for (used = monsync_slots_used(q); nr < used; nr++) {
		state = state_in(LOAD(q->slots[nr].word));
		if (state != FREE && state != RESERVED)
			break;
	}
	/* Use a CAS, because header->drained must never fall back from the count: poll() relies on that. */
	if (nr < used) {
		SWAP(q->header->drained, from, nr);
		return false;
	}
	__atomic_store_n(&q->header->drained, q->count, __ATOMIC_SEQ_CST);
	notify_event(q, MONSYNC_EVENT_MESSAGE, MONSYNC_NOTIFY_ALL);
	return true;
}

int monsync_slots_shutdown(struct slots *q)
{
	int err = join_and_reclaim(q);

	if (err)
		return err;
	begin_busy(q);
	/*
	 * Ordered before the accesses to the cell in seal(), and pairs with the load of the flag in
	 * push(). Also ordered before notify_event()'s load, which pairs with prepare_wait().
	 */
	__atomic_store_n(&q->header->shut, 1, __ATOMIC_SEQ_CST);
	if (!monsync_slots_are_drained(q))
		notify_event(q, MONSYNC_EVENT_MESSAGE, MONSYNC_NOTIFY_ALL);
	notify_event(q, MONSYNC_EVENT_ROOM, MONSYNC_NOTIFY_ALL);
	end_busy(q);
	return 0;
}
