// SPDX-License-Identifier: MIT
/*
 * The order of redelivery. A slot in state AGAIN still has its old position on the ready ring in
 * its word, and the slot with the earliest position is delivered first.
 *
 * A tournament tree finds that slot. Its leaves are the slots, and each inner node names the winner
 * among its 16 children. The tree is only ever recomputed from the slots' words, one CAS at a time,
 * so any number of processes can update it at once, and any of them can be killed midway.
 *
 * A node that names a slot which has been taken since is stale. A stale entry beats all
 * others, so it rises to the root, and the next search recomputes its path.
 */
#include "slots.h"

#define FAN_OUT 16

/* Nodes are numbered as in a binary heap, and the slots follow the inner nodes. */
static uint32_t nr_nodes(const struct slots *q)
{
	return MONSYNC_SLOTS_NODES(q->count);
}

static uint32_t parent_of(uint32_t index)
{
	return (index - 1) / FAN_OUT;
}

/* Every take reads the root, so the root is in the header. */
static __u64 *node_at(const struct slots *q, uint32_t index)
{
	return index ? &q->nodes[index] : &q->header->again;
}

/* The slot that a node names. For an empty node, the result is above every slot's number. */
static uint32_t winner_in(uint64_t node)
{
	return (uint32_t)(node & AGAIN_WINNER) - 1;
}

static bool is_below(const struct slots *q, uint32_t nr, uint32_t index)
{
	uint32_t at = nr_nodes(q) + nr;

	while (at > index)
		at = parent_of(at);
	return at == index;
}

/* Positions have 30 bits, so the comparison is right for messages that were less than 2^29 commits apart. */
static bool is_earlier(uint64_t position, uint64_t other)
{
	return (position - other) >> (63 - POSITION_SHIFT) & 1;
}

/* The winner among the children of a node, plus one; or 0 if there is none. */
static uint32_t earliest_child(const struct slots *q, uint32_t index)
{
	uint64_t earliest = 0;
	uint32_t best = 0;

	for (uint32_t child = FAN_OUT * index + 1; child <= FAN_OUT * (index + 1); child++) {
		bool is_leaf = child >= nr_nodes(q);
		uint32_t nr = is_leaf ? child - nr_nodes(q) : winner_in(LOAD(q->nodes[child]));
		uint64_t word;

		if (nr >= q->count)
			continue;
		word = LOAD(q->slots[nr].word);
		if (state_in(word) != AGAIN) {
			/*
			 * A stale entry wins, unless a client wrote it into the wrong node: there
			 * it would never be recomputed.
			 */
			if (!is_leaf && is_below(q, nr, child))
				return nr + 1;
		} else if (!best || is_earlier(position_in(word, nr), earliest)) {
			best = nr + 1;
			earliest = position_in(word, nr);
		}
	}
	return best;
}

/* The bits above the winner count the updates, so a CAS based on a stale read fails. */
static bool update_node(const struct slots *q, uint32_t index)
{
	uint64_t old = LOAD(*node_at(q, index));

	return SWAP(*node_at(q, index), old, (old | AGAIN_WINNER) + 1 + earliest_child(q, index));
}

/*
 * If two CASes in a row fail, the update that beat the second one read the children after this call
 * began. So that update has seen this caller's change, and a third try is not needed.
 */
void monsync_slots_reorder(const struct slots *q, uint32_t nr)
{
	uint32_t index = nr_nodes(q) + nr;

	do {
		index = parent_of(index);
		if (!update_node(q, index))
			update_node(q, index);
	} while (index);
}

bool monsync_slots_find_again(const struct slots *q, struct slot_snapshot *seen)
{
	for (;;) {
		seen->nr = winner_in(LOAD(q->header->again));
		if (seen->nr >= q->count)
			return false;
		seen->word = LOAD(q->slots[seen->nr].word);
		if (state_in(seen->word) == AGAIN)
			return true;
		monsync_slots_reorder(q, seen->nr);
	}
}
