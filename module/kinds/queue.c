// SPDX-License-Identifier: GPL-2.0
/*
 * A queue's handle as a file: poll(), and the overflow file of an unbounded queue.
 *
 * The library keeps a queue's state in shared memory, so poll() has to read it there. Any client
 * can write anything to that memory. A false value changes only the answer for that queue.
 */
#include <linux/file.h>
#include <linux/highmem.h>
#include <linux/shmem_fs.h>

#include "kinds.h"

#define READABLE (EPOLLIN | EPOLLRDNORM)
#define WRITABLE (EPOLLOUT | EPOLLWRNORM)

/*
 * A ring's head is only a hint. If it lags by more cells than this, poll() reports the queue as
 * ready, and the caller's next call corrects the head.
 */
#define MAX_CELLS 64

/* The rings of a queue with slots. A slot's word gives the slot's state by the same numbers. */
enum ring { FREE, READY };

/* Reads a queue's memory. A read that fails gives 0, and the queue is then reported as ready. */
struct reader {
	struct monsync_object *obj;
	bool failed;
};

/* @offset is a multiple of 8, and counts from the start of the data. May sleep. */
static u64 read_data(struct reader *reader, u64 offset)
{
	struct file *data = reader->obj->data;
	struct page *page = ERR_PTR(-EINVAL);
	u64 *words, value;

	if (data && offset < i_size_read(file_inode(data)))
		page = shmem_read_mapping_page(data->f_mapping, offset >> PAGE_SHIFT);
	if (IS_ERR(page)) {
		reader->failed = true;
		return 0;
	}
	words = kmap_local_page(page);
	value = READ_ONCE(words[offset_in_page(offset) / sizeof(u64)]);
	kunmap_local(words);
	put_page(page);
	/*
	 * Orders this read before the caller's next read of the queue. It pairs with the library's
	 * sequentially consistent swaps of slots and cells, and its release store of undo_used.
	 */
	smp_rmb();
	return value;
}

static u64 read_annex(struct reader *reader, u64 offset)
{
	return read_data(reader, round_up(reader->obj->data_size, PAGE_SIZE) + offset);
}

/* A field of a byte queue's header. During a change, or after a death in one, read the undo log's copy. */
static u64 read_committed(struct reader *reader, u64 offset)
{
	u64 value = read_data(reader, offset);

	return READ_ONCE(reader->obj->page->undo_used) ? read_annex(reader, MONSYNC_UNDO_RECORDS + offset) : value;
}

/* A call that would give ECONNRESET need not wait. */
static __poll_t poll_members(struct monsync_object *obj)
{
	u32 broken = smp_load_acquire(&obj->broken); /* pairs with publish() in exit/members.c */

	return (broken & BIT(MONSYNC_ROLE_PRODUCER) ? READABLE : 0) | (broken & BIT(MONSYNC_ROLE_CONSUMER) ? WRITABLE : 0);
}

#define RING_FIELD(reader, field) read_committed(reader, offsetof(struct monsync_ring_header, field))

/* A byte queue is writable if it has room for a message as large as the last one. */
static __poll_t poll_bytes(struct reader *reader)
{
	u64 header_size = sizeof(struct monsync_ring_header);
	u64 needed;

	if (reader->obj->flags & MONSYNC_F_UNBOUNDED)
		return WRITABLE | (read_committed(reader, header_size + offsetof(struct monsync_overflow_header,
										  messages)) ? READABLE : 0);
	needed = header_size + RING_FIELD(reader, used) + RING_FIELD(reader, last);
	return (RING_FIELD(reader, messages) ? READABLE : 0) | (needed <= reader->obj->data_size ? WRITABLE : 0);
}

#define SLOTS_FIELD(reader, field) read_annex(reader, offsetof(struct monsync_slots_header, field))

/* Is slot @nr on @ring, at @position? */
static bool slot_is_at(struct reader *reader, u32 nr, enum ring ring, u64 position)
{
	u64 word = read_annex(reader, MONSYNC_SLOTS_HEADER + (u64)nr * MONSYNC_SLOT_RECORD);

	return (word & ~(MONSYNC_WORD_VALUE << MONSYNC_PLACE_BITS)) ==
	       ((position - nr) << MONSYNC_POSITION_SHIFT | ring);
}

/* The walk of find_head() in the library's slots.h, which explains the cells. */
static bool ring_has_slot(struct reader *reader, enum ring ring)
{
	u32 count = reader->obj->slots, steps, nr;
	u64 nr_cells = MONSYNC_SLOTS_CELLS(count), mask = nr_cells - 1;
	u64 cells = MONSYNC_SLOTS_HEADER + (u64)count * MONSYNC_SLOT_RECORD + ring * nr_cells * sizeof(u64);
	u64 position = ring == FREE ? SLOTS_FIELD(reader, heads[FREE]) : SLOTS_FIELD(reader, heads[READY]) + nr_cells;
	u64 cell, written;

	for (steps = 0; steps < MAX_CELLS; steps++, position++) {
		cell = read_annex(reader, cells + (position & mask) * sizeof(u64));
		written = (cell & ~MONSYNC_CELL_SEALED & ~mask) | (position & mask);
		nr = (cell ^ position) & mask;
		if (written < position)
			return false;
		if (written > position)
			position = written - nr_cells;
		else if (nr < count && slot_is_at(reader, nr, ring, position))
			break;
	}
	return true;
}

/* The queue is also ready if a call would give EPIPE, or would first reclaim dead clients' slots. */
static __poll_t poll_slots(struct reader *reader, __poll_t wanted)
{
	struct monsync_object *obj = reader->obj;
	__poll_t events = SLOTS_FIELD(reader, shut) ? 0 : poll_members(obj);

	if (SLOTS_FIELD(reader, pass) != READ_ONCE(obj->ends) << MONSYNC_PASS_SHIFT)
		return READABLE | WRITABLE;
	if (wanted & READABLE && (SLOTS_FIELD(reader, again) & MONSYNC_AGAIN_WINNER || ring_has_slot(reader, READY) ||
				  SLOTS_FIELD(reader, drained) == obj->slots))
		events |= READABLE;
	if (wanted & WRITABLE && (ring_has_slot(reader, FREE) || SLOTS_FIELD(reader, shut)))
		events |= WRITABLE;
	return events;
}

/**
 * monsync_byte_queue_poll() - the poll operation of a byte queue
 * @obj: the queue
 * @wanted: unused
 *
 * The caller has joined obj->pollers. Locking the object closes the word, which then stays closed
 * while there are pollers, so every later change comes through the module.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The EPOLL* events that are ready.
 */
__poll_t monsync_byte_queue_poll(struct monsync_object *obj, __poll_t wanted)
{
	struct reader reader = { .obj = obj };
	__poll_t events;

	monsync_lock_object(obj);
	monsync_unlock_object(obj);
	events = poll_members(obj) | poll_bytes(&reader);
	return reader.failed ? READABLE | WRITABLE : events;
}

/**
 * monsync_slots_poll() - the poll operation of a queue with slots
 * @obj: the queue
 * @wanted: the EPOLL* events that the caller asks for
 *
 * The caller has joined obj->pollers. This sets MONSYNC_EVENT_WANTED, so that the library notifies
 * the module of every later change.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The EPOLL* events that are ready.
 */
__poll_t monsync_slots_poll(struct monsync_object *obj, __poll_t wanted)
{
	struct reader reader = { .obj = obj };
	__poll_t events;

	monsync_lock_object(obj);
	if (wanted & READABLE)
		obj->polled_events |= BIT(MONSYNC_EVENT_MESSAGE);
	if (wanted & WRITABLE)
		obj->polled_events |= BIT(MONSYNC_EVENT_ROOM);
	monsync_unlock_object(obj);
	/*
	 * Orders the store of MONSYNC_EVENT_WANTED before the reads of the slots. It pairs with the
	 * library's sequentially consistent swap of a cell, and its load of that flag afterwards.
	 */
	smp_mb();
	events = poll_slots(&reader, wanted);
	return reader.failed ? READABLE | WRITABLE : events;
}

/**
 * monsync_queue_wake_pollers() - wake a queue's pollers, if the queue may have changed
 * @obj: a byte queue, or a queue with slots
 *
 * Context: The object is locked.
 */
void monsync_queue_wake_pollers(struct monsync_object *obj)
{
	if (obj->changed)
		wake_up_interruptible(&obj->pollers);
	obj->changed = false;
}

/**
 * monsync_get_overflow() - get an unbounded queue's overflow file, creating it on first use
 * @obj: the queue
 *
 * The file is like a memfd: the module never looks inside, and whoever writes a page pays for it.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: A new reference to the file, or an ERR_PTR().
 */
struct file *monsync_get_overflow(struct monsync_object *obj)
{
	/* Pairs with the cmpxchg() below: the file is set up before another thread can use it. */
	struct file *file = smp_load_acquire(&obj->overflow);
	struct file *fresh;

	if (file)
		return get_file(file);
	fresh = shmem_file_setup("monsync-overflow", 0, SHMEM_NORESERVE);
	if (IS_ERR(fresh))
		return ERR_PTR(monsync_shmem_error(PTR_ERR(fresh)));
	fresh->f_mode |= FMODE_PREAD | FMODE_PWRITE;
	fresh->f_flags |= O_LARGEFILE;
	file = cmpxchg(&obj->overflow, NULL, fresh);
	if (file)
		fput(fresh);
	return get_file(file ?: fresh);
}
