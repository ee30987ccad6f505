// SPDX-License-Identifier: GPL-2.0
/* Writing nonsense, most of it plausible, into what an object shares with its clients. */
#include "fuzz.h"

/* The mappings are live for as long as @fd is open. */
void map_for_scribbling(struct object *obj, int fd)
{
	struct monsync_ioc_info info;
	size_t size;

	must(!raw_ioctl(fd, MONSYNC_IOC_INFO, (uintptr_t)&info));
	size = info.count ? info.count * sizeof(__u64) * (info.undo_size ? 2 : 1) : MONSYNC_UNDO_HEADER + info.undo_size;
	if (info.kind == MONSYNC_SLOTS)
		size = MONSYNC_SLOTS_ANNEX(info.count);
	obj->has_logs = info.count && info.undo_size;
	obj->kind = info.kind;
	obj->flags = info.flags;
	obj->page = map_object(fd, PAGE, MONSYNC_MAP_PAGE);
	obj->annex = info.annex_offset ? map_object(fd, size, info.annex_offset) : NULL;
}

/* Ids and lines are given out from the bottom, so small ones name real clients. */
static uint32_t some_line(void)
{
	return MONSYNC_FIRST_LINE + below(6);
}

static uint64_t some_entry(void)
{
	return mostly((one_in(3) ? (uint64_t)below(4) << 62 : 0) | (uint64_t)some_index() << MONSYNC_KEY_SHIFT | below(3));
}

static uint64_t some_word(void)
{
	uint64_t word = one_in(2) ? below(24) : 0;

	word |= one_in(2) ? (uint64_t)below(64) << MONSYNC_HINT_SHIFT : 0;
	word |= one_in(3) ? MONSYNC_WORD_CLAIM : 0;
	word |= one_in(8) ? MONSYNC_TRANSFER_OF(some_line(), below(2)) : 0;
	word |= one_in(8) ? MONSYNC_WORD_UNLISTED : 0;
	word |= one_in(8) ? MONSYNC_WORD_CLOSED : 0;
	return mostly(word);
}

/* For an undo log or a queue, whose numbers are sizes and offsets. */
void scribble_on_numbers(void *start, size_t size)
{
	if (one_in(2))
		((unsigned char *)start)[below(size)] = below(256);
	else
		((uint64_t *)start)[below(size / 8)] = mostly(below(2 * size) & -(1 << below(4)));
}

/* Changes a word of the header (these are far apart), a slot's word, or a cell, usually by a bit or two. */
void scribble_on_slots(const struct object *obj)
{
	const uint32_t header = MONSYNC_SLOTS_HEADER / 8, all = MONSYNC_SLOTS_ANNEX(QUEUE_SLOTS) / 8;
	__u64 *word = &obj->annex[one_in(2) ? header + below(all - header) : one_in(2) ? below(5) : 16 * below(5)];

	__atomic_store_n(word, mostly(*word ^ (uint64_t)below(4) << below(one_in(2) ? 4 : 64)), __ATOMIC_RELAXED);
}

void scribble(const struct object *obj)
{
	struct monsync_page *page = obj->page;
	struct monsync_line *line = (struct monsync_line *)page + some_line();
	__u64 *word = obj->kind == MONSYNC_SET ? &obj->annex[some_index()] : &page->word;

	if (one_in(4))
		__atomic_store_n(&page->posted, mostly(MONSYNC_POST_SIGNAL << below(2) | below(2)),
				 __ATOMIC_RELAXED);
	else if (one_in(4))
		((unsigned char *)page)[below(sizeof(*page))] = below(256);
	else if (one_in(3))
		__atomic_store_n(&line->entries[below(MONSYNC_NR_ENTRIES)], some_entry(), __ATOMIC_RELAXED);
	else if (obj->kind == MONSYNC_SLOTS && !one_in(4))
		scribble_on_slots(obj);
	else if (obj->has_logs && one_in(4))
		__atomic_store_n(&obj->annex[SET_LOCKS + some_index()], mostly((uint64_t)below(8) << 61), __ATOMIC_RELAXED);
	else if (obj->annex && one_in(4))
		scribble_on_numbers(obj->annex, MONSYNC_UNDO_HEADER + UNDO_SIZE);
	else
		__atomic_store_n(word, some_word(), __ATOMIC_RELAXED);
}
