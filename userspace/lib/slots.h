/* SPDX-License-Identifier: MIT */
/*
 * A queue with slots has no lock. Each slot has a word that says where it is, and each
 * change of hands is one swap of that. Two rings give the order of the free and the ready.
 *
 *                reserve             commit             take
 *   FREE ring ----------> RESERVED --------> READY ring ------> TAKEN --- done ---> FREE ring
 *                                                ^--- cancel ---|   ^
 *                                    put back, or its holder ends   | take
 *                                                               v   |
 *                                                               AGAIN
 *
 * To put a slot on a ring, its holder swaps the next position into its word, and then
 * its number into that position's cell. That is the commit. Until then the word still
 * names the holder, so a death at any instruction leaves every slot on a ring or with a
 * name. A cell is spent once its slot's word has moved on. Slots leave a ring in order, and
 * it has a cell for each, so the next cell is always spent.
 *
 * Memory order. Words, cells, bells and the shutdown flag are read and swapped sequentially
 * consistently, so there is nothing to argue but where they are not:
 *
 * - A message, its size and its deliveries are written only by the slot's holder, before it
 *   lets go, and are read after the swap that takes the slot.
 * - Heads and tails are hints, and any value that one has had will do. Each is written with
 *   a release, so that its reader sees all the swaps that it skips.
 *
 * Any client can write anything here at any time. So each number is read once, and checked.
 */
#ifndef MONSYNC_SLOTS_H
#define MONSYNC_SLOTS_H

#include "internal.h"

#define LOAD(x)			__atomic_load_n(&(x), __ATOMIC_SEQ_CST)
#define RELEASE(x, value)	__atomic_store_n(&(x), value, __ATOMIC_RELEASE)
#define SWAP(x, from, to)	__sync_bool_compare_and_swap(&(x), from, to)

/* struct monsync_slots_header begins the annex. One of all zeroes is an empty queue, as the module makes it. */
#define AGAIN_WINNER	MONSYNC_AGAIN_WINNER
#define PASS_SHIFT	MONSYNC_PASS_SHIFT
#define PASS_LEFT	((UINT64_C(1) << PASS_SHIFT) - 1)

struct slot {
	_Alignas(8) uint64_t word;
	uint32_t size, deliveries;
};

_Static_assert(sizeof(struct monsync_slots_header) <= MONSYNC_SLOTS_HEADER &&
	       sizeof(struct slot) == MONSYNC_SLOT_RECORD, "the annex");

/* The first two are also the numbers of their rings. */
enum slot_state { FREE, READY, AGAIN, RESERVED, TAKEN };

/*
 * A word is a place, a client's id, and 30 bits of the position that the slot last had on a
 * ring. Those tell one use of a slot from the next. They count from the slot's own number.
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

/* What one process has through one handle. The kernel zeroes it in a child. */
struct slots_local {
	struct monsync_counter *counters;
	uint32_t id;		/* 0 until it has joined, and has mapped those */
	struct backoff backoffs[MONSYNC_NR_EVENTS];
	uint32_t last_probe;	/* of any search for a free entry */

	_Alignas(64) uint64_t takers[];	/* see slots_takers.h */
};

struct slots {
	struct monsync *obj;
	struct slots_local *local;
	struct monsync_slots_header *header;
	struct slot *slots;
	uint64_t *cells[2];
	__u64 *nodes;
	uint64_t mask;		/* of a position, for its cell */
	uint32_t count, message_size;
	uint32_t nr_takers;	/* a power of two */
	size_t stride;
};

static inline uint32_t my_id(const struct slots *q)
{
	return __atomic_load_n(&q->local->id, __ATOMIC_ACQUIRE);
}

/*
 * A cell is the upper bits of its position, and in the lower ones its slot's number, less
 * its own. A shutdown flips SEALED in the next cell, to fail the commits that are under way.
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

/* At first the whole of the first lap is written, and only the free ring's is not spent. */
static inline uint64_t first_head(const struct slots *q, enum slot_state ring)
{
	return ring == FREE ? 0 : q->mask + 1;
}

static inline uint64_t read_hint(const struct monsync_hint *hint, uint64_t first)
{
	return (__atomic_load_n(&hint->position, __ATOMIC_ACQUIRE) + first) & ~SEALED;
}

/* A slot that has been seen somewhere, and its word then. */
struct slot_snapshot {
	uint32_t nr;
	uint64_t word;
	uint64_t position;	/* on its ring */
};

/* The first slot on @ring. False if there was a moment at which it had none. */
static inline bool find_head(const struct slots *q, enum slot_state ring, struct slot_snapshot *seen)
{
	uint64_t start = read_hint(&q->header->heads[ring], first_head(q, ring)), position, cell, written;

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
	if (position != start)
		RELEASE(q->header->heads[ring].position, position - first_head(q, ring));
	return false;
}

/* The first position from @position on that has not been written, and what its cell has. */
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
 * Puts slot @nr, whose word is @word, on @ring. Others may be trying the same, and only one
 * does (-EPERM). A commit gives -EPIPE after a shutdown, and leaves the word as it was.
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
		/* After reading the cell: a shutdown that this misses has yet to seal it. */
		if (is_commit && LOAD(q->header->shut))
			return SWAP(slot->word, next, word) ? -EPIPE : -EPERM;
	} while (!SWAP(q->cells[ring][position & q->mask], cell, make_cell(position, nr)));
	RELEASE(q->header->tails[ring].position, position - q->mask);
	return 0;
}

/* Is a slot whose word says FREE or READY on that ring, or has its holder yet to swap the cell? */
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

/* A slot that is @held on its way to the ready ring has a message only if that is being returned. */
static inline bool has_message(uint64_t word, bool held, uint32_t deliveries)
{
	return state_in(word) == TAKEN || state_in(word) == AGAIN ||
	       (state_in(word) == READY && (!held || deliveries));
}

/* eventcount.c. A waiter sets a flag and then looks, and a ringer makes its change and then looks. */

void monsync_event_notify(struct monsync *obj, unsigned int event, uint32_t count);
int monsync_event_wait(struct monsync *obj, struct monsync_ioc_event_wait *args);
void *monsync_map_counters(struct monsync *obj);

/* A ring for all must also reach a sleeper that has been rung for, since it can still lose and sleep on. */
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

/* For after slot @nr has become AGAIN. */
void monsync_slots_reorder(const struct slots *q, uint32_t nr);
bool monsync_slots_find_again(const struct slots *q, struct slot_snapshot *seen);

/* slots_repair.c */

#define NR_CACHED_IDS 1024

struct liveness_cache {
	uint32_t entries[NR_CACHED_IDS];
	int error;	/* of a question that got no answer, whose client counts as alive */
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
int monsync_slots_inspect(const struct slots *q, struct monsync_queue_info *info,
			  struct monsync_slot *held_slots, size_t capacity);

/* What the header's pass is once every client that has ended has been seen to. */
static inline uint64_t finished_pass(const struct slots *q)
{
	return LOAD(q->obj->page->ends) << PASS_SHIFT;
}

static inline bool is_reclaim_done(const struct slots *q)
{
	return finished_pass(q) == LOAD(q->header->pass);
}

/*
 * Before each call: joins, and takes back the slots of those who have ended. A client that
 * has found its descriptor lost can ring no bell, and so may move no more slots.
 */
static inline int join_and_reclaim(struct slots *q)
{
	if (likely(my_id(q) && READ_ONCE(q->obj->fd) >= 0 && is_reclaim_done(q)))
		return 0;
	return monsync_slots_join_and_reclaim(q);
}

#endif /* MONSYNC_SLOTS_H */
