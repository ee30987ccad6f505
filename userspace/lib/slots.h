/* SPDX-License-Identifier: MIT */
/*
 * A queue with slots has no lock. Each slot has a word with its state and its holder, and each
 * change of state is one CAS on that word. Two rings keep the free and the ready slots in order.
 *
 *                reserve             commit             take
 *   FREE ring ----------> RESERVED --------> READY ring ------> TAKEN --- done ---> FREE ring
 *                                                ^--- cancel ---|   ^
 *                                    put back, or its holder ends   | take
 *                                                               v   |
 *                                                               AGAIN
 *
 * A slot in state AGAIN has a message to deliver again. slots_order.c keeps those in order.
 *
 * The holder puts a slot on a ring in two steps. It first stores the ring's next position in the
 * slot's word, and then the slot's number in that position's cell. The second CAS is the commit
 * point. Until then the word still has the holder's id, so after a death at any instruction, every
 * slot is either on a ring or can be traced to its holder.
 *
 * A cell is stale once its slot's word has changed again. Slots leave a ring in order, and a ring
 * has at least one cell for each slot, so the next cell to write is always stale.
 *
 * Memory order. Every load and CAS of slot words, cells, eventcounts and the shutdown flag is
 * sequentially consistent. Two kinds of access are weaker:
 *
 * - A message, its size and its delivery count are written only by the slot's holder, before the
 *   CAS that releases the slot. That CAS pairs with the one in acquire_slot(), after which the next
 *   holder reads them.
 * - Heads and tails are hints, and any old value is safe to start a search from. A hint is stored
 *   with a release, after the CASes on the words and cells that it skips. That pairs with the
 *   acquire in read_hint(), so the reader sees all of those CASes.
 *
 * Any client can write anything here at any time. So each number is read once, and checked.
 */
#ifndef MONSYNC_SLOTS_H
#define MONSYNC_SLOTS_H

#include "internal.h"

#define LOAD(x)			__atomic_load_n(&(x), __ATOMIC_SEQ_CST)
#define RELEASE(x, value)	__atomic_store_n(&(x), value, __ATOMIC_RELEASE)
#define SWAP(x, from, to)	__sync_bool_compare_and_swap(&(x), from, to)

/*
 * struct monsync_slots_header begins the annex. The module creates the annex as all zeroes, which
 * is an empty queue.
 */
#define AGAIN_WINNER	MONSYNC_AGAIN_WINNER
#define PASS_SHIFT	MONSYNC_PASS_SHIFT
#define PASS_LEFT	((UINT64_C(1) << PASS_SHIFT) - 1)

struct slot {
	_Alignas(8) uint64_t word;
	uint32_t size, deliveries;
};

_Static_assert(sizeof(struct monsync_slots_header) <= MONSYNC_SLOTS_HEADER &&
	       sizeof(struct slot) == MONSYNC_SLOT_RECORD, "the annex");

/* FREE and READY are also the indexes of their rings. */
enum slot_state { FREE, READY, AGAIN, RESERVED, TAKEN };

/*
 * A slot's word has a state, a client's id, and 30 bits of the slot's latest position on a ring.
 * The position tells one use of a slot from the next. It is stored minus the slot's number, so that
 * a word of 0 is the slot's initial position on the free ring.
 */
#define STATE_BITS	MONSYNC_PLACE_BITS
#define POSITION_SHIFT	MONSYNC_POSITION_SHIFT

static inline uint64_t make_word(enum slot_state state, uint32_t id, uint64_t position, uint32_t nr)
{
	return (position - nr) << POSITION_SHIFT | (uint64_t)id << STATE_BITS | state;
}

static inline enum slot_state state_in(uint64_t word)
{
	return (enum slot_state)(word & ((1 << STATE_BITS) - 1));
}

static inline uint32_t id_in(uint64_t word)
{
	return word >> STATE_BITS & MONSYNC_WORD_VALUE;
}

static inline uint64_t position_in(uint64_t word, uint32_t nr)
{
	return (word >> POSITION_SHIFT) + nr;
}

static inline bool is_at(uint64_t word, enum slot_state ring, uint64_t position, uint32_t nr)
{
	return !((word ^ make_word(ring, 0, position, nr)) & ~(MONSYNC_WORD_VALUE << STATE_BITS));
}

#define COUNTERS_SIZE (MONSYNC_NR_COUNTERS * sizeof(struct monsync_counter))

/* One process's private state for one handle. The kernel zeroes it in a child. */
struct slots_local {
	struct monsync_counter *counters;
	uint32_t id;		/* 0 until the process has joined and has mapped its counters */
	struct backoff backoffs[MONSYNC_NR_EVENTS];
	uint32_t last_probe;	/* the longest probe sequence used in takers[] */

	_Alignas(64) uint64_t takers[];	/* see slots_takers.h */
};

struct slots {
	struct monsync *obj;
	struct slots_local *local;
	struct monsync_slots_header *header;
	struct slot *slots;
	uint64_t *cells[2];
	__u64 *nodes;
	uint64_t mask;		/* position & mask is the index of its cell */
	uint32_t count, message_size;
	uint32_t nr_takers;	/* a power of two */
	size_t stride;
};

/* The acquire orders later uses of local->counters after this load. Pairs with the release in join(). */
static inline uint32_t my_id(const struct slots *q)
{
	return __atomic_load_n(&q->local->id, __ATOMIC_ACQUIRE);
}

/*
 * A cell's upper bits are those of its position. Its lower bits are the slot's number XOR the
 * cell's index. A shutdown sets SEALED in the next cell, so that commits under way fail their CAS.
 */
#define SEALED MONSYNC_CELL_SEALED

static inline uint64_t make_cell(uint64_t position, uint32_t nr)
{
	return (position ^ nr) & ~SEALED;
}

static inline uint64_t position_of(const struct slots *q, uint64_t cell, uint64_t near)
{
	return (cell & ~SEALED & ~q->mask) | (near & q->mask);
}

static inline uint32_t slot_of(const struct slots *q, uint64_t cell, uint64_t near)
{
	return (uint32_t)((cell ^ near) & q->mask);
}

/*
 * A zeroed ring reads as if every cell of its first lap had been written. The free ring starts with
 * those cells. In the ready ring they are all stale, so it starts one lap later.
 */
static inline uint64_t first_head(const struct slots *q, enum slot_state ring)
{
	return ring == FREE ? 0 : q->mask + 1;
}

/*
 * The acquire orders later loads of cells and slot words after this load. It pairs with the
 * releases in acquire_slot(), find_head() and push().
 */
static inline uint64_t read_hint(const struct monsync_hint *hint, uint64_t first)
{
	return (__atomic_load_n(&hint->position, __ATOMIC_ACQUIRE) + first) & ~SEALED;
}

/* A slot that a search has found, and the value of its word at that time. */
struct slot_snapshot {
	uint32_t nr;
	uint64_t word;
	uint64_t position;	/* on its ring */
};

/*
 * Finds the first slot on @ring from position @start on. Returns false if the ring was empty at some
 * moment during the call; the position in @seen is then the ring's end. This writes nothing.
 */
static inline bool search_ring(const struct slots *q, enum slot_state ring, uint64_t start, struct slot_snapshot *seen)
{
	uint64_t position, cell, written;

	for (position = start;; position++) {
		cell = LOAD(q->cells[ring][position & q->mask]);
		written = position_of(q, cell, position);
		if (written < position)
			break;
		if (written > position) {
			position = written - q->mask - 1;
			continue;
		}
		seen->nr = slot_of(q, cell, position);
		if (seen->nr >= q->count)
			continue;
		seen->word = LOAD(q->slots[seen->nr].word);
		seen->position = position;
		if (is_at(seen->word, ring, position, seen->nr))
			return true;
	}
	seen->position = position;
	return false;
}

static inline uint64_t head_hint(const struct slots *q, enum slot_state ring)
{
	return read_hint(&q->header->heads[ring], first_head(q, ring));
}

static inline bool find_head(const struct slots *q, enum slot_state ring, struct slot_snapshot *seen)
{
	uint64_t start = head_hint(q, ring);

	if (search_ring(q, ring, start, seen))
		return true;
	/* The release orders the loads that found stale cells before the hint. Pairs with read_hint(). */
	if (seen->position != start)
		RELEASE(q->header->heads[ring].position, seen->position - first_head(q, ring));
	return false;
}

/* Returns the first unwritten position at or after @position, and stores its cell's value in @cell. */
static inline uint64_t find_tail(const struct slots *q, enum slot_state ring, uint64_t position, uint64_t *cell)
{
	for (;; position = position_of(q, *cell, position) + 1) {
		*cell = LOAD(q->cells[ring][position & q->mask]);
		if (position_of(q, *cell, position) < position)
			return position;
	}
}

static inline uint64_t tail_hint(const struct slots *q, enum slot_state ring)
{
	return read_hint(&q->header->tails[ring], q->mask + 1);
}

/*
 * Puts slot @nr, whose word is @word, on @ring. If several callers try this at once, one succeeds
 * and the others get -EPERM. After a shutdown, a commit returns -EPIPE and leaves the word as it
 * was.
 */
static inline int push(const struct slots *q, enum slot_state ring, uint32_t nr, uint64_t word, bool is_commit)
{
	uint64_t position = tail_hint(q, ring), cell, last, next = word;
	struct slot *slot = &q->slots[nr];

	do {
		position = find_tail(q, ring, position, &cell);
		last = next;
		next = make_word(ring, my_id(q), position, nr);
		if (!SWAP(slot->word, last, next))
			return -EPERM;
		/*
		 * Load the flag after the cell. Pairs with monsync_slots_shutdown(), which sets the
		 * flag and then seals the cell: a shutdown that this load misses either fails the
		 * CAS below, or comes after the commit.
		 */
		if (is_commit && LOAD(q->header->shut))
			return SWAP(slot->word, next, word) ? -EPIPE : -EPERM;
	} while (!SWAP(q->cells[ring][position & q->mask], cell, make_cell(position, nr)));
	/* Orders the CAS on the cell before the new tail hint. Pairs with read_hint(). */
	RELEASE(q->header->tails[ring].position, position - q->mask);
	return 0;
}

/* For a slot in state FREE or READY. False while its holder has yet to write the ring's cell. */
static inline bool is_on_ring(const struct slots *q, uint32_t nr, uint64_t word)
{
	uint64_t position = position_in(word, nr);
	uint64_t cell = LOAD(q->cells[state_in(word)][position & q->mask]);

	return slot_of(q, cell, position) == nr &&
	       is_at(word, state_in(word), position_of(q, cell, position), nr);
}

static inline bool is_held(const struct slots *q, uint32_t nr, uint64_t word)
{
	return state_in(word) > AGAIN || (state_in(word) < AGAIN && !is_on_ring(q, nr, word));
}

/*
 * A slot in state READY that is still @held is on its way to the ready ring. It has a message only
 * if a consumer is cancelling, which @deliveries shows. A producer's commit has not happened yet.
 */
static inline bool has_message(uint64_t word, bool held, uint32_t deliveries)
{
	return state_in(word) == TAKEN || state_in(word) == AGAIN ||
	       (state_in(word) == READY && (!held || deliveries));
}

/* eventcount.c */

void monsync_event_notify(struct monsync *obj, unsigned int event, uint32_t count);
int monsync_event_wait(struct monsync *obj, struct monsync_ioc_event_wait *args);
void *monsync_map_counters(struct monsync *obj);

/*
 * Call after changing the queue. The load of the flags is ordered after the CAS that made the
 * change, and pairs with the atomic OR in prepare_wait(): a waiter sets WANTED and then checks the
 * queue, so at least one side sees the other.
 *
 * MONSYNC_NOTIFY_ALL must also reach a waiter that has been notified already, because that waiter
 * can still lose the race and go back to sleep.
 */
static inline void notify_event(const struct slots *q, unsigned int event, uint32_t count)
{
	uint32_t flags = MONSYNC_EVENT_WANTED | (count == MONSYNC_NOTIFY_ALL ? MONSYNC_EVENT_WAITERS : 0);

	if (!likely(!(LOAD(q->obj->page->eventcounts[event]) & flags)))
		monsync_event_notify(q->obj, event, count);
}

/* slots.c */

int monsync_slots_put(struct slots *q, const void *message, size_t size, uint64_t deadline);
int monsync_slots_get(struct slots *q, void *buffer, size_t capacity, size_t *size, uint64_t deadline);
int monsync_slots_poll(struct slots *q, unsigned int event);

/* slots_order.c */

/* Updates the redelivery tree after slot @nr has entered or left the state AGAIN. */
void monsync_slots_reorder(const struct slots *q, uint32_t nr);
bool monsync_slots_find_again(const struct slots *q, struct slot_snapshot *seen);

/* slots_repair.c */

#define NR_CACHED_IDS 1024

/* Remembers which clients the module has reported as alive or as ended. */
struct liveness_cache {
	uint32_t entries[NR_CACHED_IDS];
	int error;	/* from a WHO ioctl that failed; that client counts as alive */
};

bool monsync_slots_has_ended(const struct slots *q, uint32_t id, struct liveness_cache *cache);
uint64_t monsync_slots_length(const struct slots *q, enum slot_state ring);
uint32_t monsync_slots_used(const struct slots *q);
int monsync_slots_join_and_reclaim(struct slots *q);
bool monsync_slots_are_drained(const struct slots *q);
int monsync_slots_shutdown(struct slots *q);

/* slots_open.c */

int monsync_slots_init(struct slots *q, struct monsync *obj);
void monsync_slots_exit(struct slots *q);

/* slots_inspect.c */

int monsync_slots_inspect(const struct slots *q, struct monsync_queue_info *info,
			  struct monsync_slot *held_slots, size_t capacity);

/*
 * The value of header->pass once the slots of every client that has ended are reclaimed. The load
 * of page->ends orders later reads of those clients' slots after it, and pairs with the release in
 * slots_client_ended() in module/kinds/slots.c.
 */
static inline uint64_t finished_pass(const struct slots *q)
{
	return LOAD(q->obj->page->ends) << PASS_SHIFT;
}

static inline bool is_reclaim_done(const struct slots *q)
{
	return finished_pass(q) == LOAD(q->header->pass);
}

/*
 * Runs before each call. Joins if necessary, and reclaims the slots of clients that have ended. It
 * fails for a handle that has lost its descriptor: such a client cannot notify waiters, so it must
 * not move any more slots.
 */
static inline int join_and_reclaim(struct slots *q)
{
	if (likely(my_id(q) && READ_ONCE(q->obj->fd) >= 0 && is_reclaim_done(q)))
		return 0;
	return monsync_slots_join_and_reclaim(q);
}

#endif /* MONSYNC_SLOTS_H */
