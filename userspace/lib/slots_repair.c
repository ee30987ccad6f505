// SPDX-License-Identifier: MIT
/*
 * The ends of clients, and of the stream. Any number of processes may do any of this at
 * once, and be stopped or killed in it, since it only ever swaps from what it has seen.
 */
#include "slots.h"

#define ENDED (UINT32_C(1) << 31)

/* A pass asks the module about each client once, as long as their ids are close together. */
bool monsync_slots_has_ended(const struct slots *q, uint32_t id, struct answers *answers)
{
	uint32_t *answer = &answers->known[id % NR_REMEMBERED];
	int pid;

	if (!id)
		return true;
	if ((*answer & ~ENDED) != id) {
		pid = monsync_call(q->obj, MONSYNC_IOC_WHO, id);
		*answer = id | (pid == -ESRCH ? ENDED : 0);
		if (pid < 0 && pid != -ESRCH)
			answers->error = pid;
	}
	return *answer & ENDED;
}

/* Returns whether the slot is now to be delivered again. */
static bool take_back(struct slots *q, uint32_t nr, struct answers *answers)
{
	struct slot *slot = &q->slots[nr];
	uint64_t word = LOAD(slot->word);
	enum place place = place_in(word);

	/* Its holder may have put it on a ring just before it ended. */
	if (!is_in_hand(q, nr, word) || !monsync_slots_has_ended(q, id_in(word), answers) ||
	    !is_in_hand(q, nr, word))
		return place == AGAIN;
	/* On its way to the ready ring, it is a message only if it was being returned. */
	if (place == TAKEN_UP || (place == READY && READ_ONCE(slot->deliveries))) {
		/* A position that it never got may go to its next message, whose word must differ. */
		SWAP(slot->word, word, make_word(AGAIN, 0, position_in(word, nr) - (place == READY), nr));
		return true;
	}
	push(q, FREE, nr, word, false);
	return false;
}

/* A moment's count, while others are at work. */
static uint64_t length_of(const struct slots *q, enum place ring)
{
	struct sighting head;
	uint64_t cell, length;

	if (!find_head(q, ring, &head))
		return 0;
	length = find_tail(q, ring, tail_hint(q, ring), &cell) - head.position;
	return length < q->count ? length : q->count;
}

/* The dead may have left rings unrung, or have been woken in vain, so this rings for all there is. */
static void ring_for_all(const struct slots *q, uint32_t again)
{
	bool shut = LOAD(q->header->shut);
	uint32_t messages = again + (uint32_t)length_of(q, READY);
	uint32_t room = (uint32_t)length_of(q, FREE);

	if (shut || messages)
		ring_bell(q, MONSYNC_BELL_MESSAGE, shut ? EVERYBODY : messages);
	if (shut || room)
		ring_bell(q, MONSYNC_BELL_ROOM, shut ? EVERYBODY : room);
}

static int bury(struct slots *q, uint64_t ends, uint64_t buried)
{
	struct answers answers = { 0 };
	uint32_t again = 0;

	for (uint32_t nr = 0; nr < q->count; nr++) {
		if (take_back(q, nr, &answers)) {
			monsync_slots_reorder(q, nr);
			again++;
		}
	}
	if (answers.error)
		return answers.error;
	SWAP(q->header->buried, buried, ends);
	ring_for_all(q, again);
	return 0;
}

/* Of several threads that join at once, all but one part again. */
static int join(struct slots *q)
{
	struct monsync_ioc_join me;
	int err = monsync_call(q->obj, MONSYNC_IOC_JOIN, (uintptr_t)&me);

	if (!err && !SWAP(q->hands->id, 0, (uint32_t)me.id))
		monsync_call(q->obj, MONSYNC_IOC_PART, 0);
	return err;
}

int monsync_slots_catch_up(struct slots *q)
{
	int err = my_id(q) ? 0 : join(q);
	uint64_t buried = LOAD(q->header->buried), ends = LOAD(q->obj->page->ends);

	/* Only now, since a page that is revoked has no count of ends. */
	if (monsync_fd(q->obj) < 0)
		return -EBADF;
	return err ?: buried != ends ? bury(q, ends, buried) : 0;
}

/* For one who has seen the shutdown flag. From here on, no commit succeeds. */
static void seal(const struct slots *q)
{
	uint64_t position = tail_hint(q, READY), cell;

	do {
		position = find_tail(q, READY, position, &cell);
	} while (!(cell & SEALED) && !SWAP(q->cells[READY][position & q->mask], cell, cell | SEALED));
}

/*
 * After a shutdown: has every message been done? If so, this wakes those who wait to hear
 * that. A slot that has no message never gets another, so each is passed only once.
 */
bool monsync_slots_are_drained(const struct slots *q)
{
	uint64_t nr = LOAD(q->header->drained);
	enum place place;

	seal(q);
	for (; nr < q->count; nr++) {
		place = place_in(LOAD(q->slots[nr].word));
		if (place != FREE && place != RESERVED)
			break;
	}
	RELEASE(q->header->drained, nr);
	if (nr >= q->count)
		ring_bell(q, MONSYNC_BELL_MESSAGE, EVERYBODY);
	return nr >= q->count;
}

int monsync_slots_shutdown(struct slots *q)
{
	int err = catch_up(q);

	if (err)
		return err;
	__atomic_store_n(&q->header->shut, 1, __ATOMIC_SEQ_CST);
	seal(q);
	ring_for_all(q, 0);
	return 0;
}
