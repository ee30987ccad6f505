/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * What the module and libmonsync share, and no other program may use: the shared memory, and the
 * ioctls that only the library needs. This header is not installed.
 */
#ifndef MONSYNC_PRIVATE_H
#define MONSYNC_PRIVATE_H

#include <linux/monsync.h>

/* Raise this in any release that changes this file. The library refuses a module with another number. */
#define MONSYNC_LAYOUT		3

/* The lock word */

/*
 * Each lock has one 64-bit word in memory that its clients map. While the word is open, it is the
 * whole state of the lock, and one compare-and-swap both takes the lock and names the taker.
 *
 * VALUE	In a semaphore, the free tokens. Otherwise the id of the exclusive owner, or with
 *		READING of one reader, or else 0. All ones is no client's id: it marks a Hoare
 *		monitor that is being handed over, or a set's monitor that has been disowned.
 * READING	Set only in an rwlock, and only while VALUE is the id of a reader who has no seat.
 * SEATS	A bit for each of up to 30 clients. It is set exactly while that client has a read
 *		lock or a borrowed token. No seat is set while the lock has an exclusive owner.
 * UNSEATED	Must be set while the module knows of a read lock or a borrowed token that the word
 *		does not show. A writer's swap then fails. Only the module sets or clears it.
 * CLOSED	Must be set while the module has the object locked, while a release would have to
 *		wake a waiter, and while the lock is inconsistent. Every swap by the library then
 *		fails, and only the module changes the word. Only the module sets or clears it.
 *
 * Once a process has closed its last descriptor of a handle, every 8 bytes of its mappings of that
 * handle's page and words read REVOKED, which is closed and names no client.
 */
#define MONSYNC_WORD_VALUE	0x000000007fffffffULL
#define MONSYNC_WORD_READING	0x0000000080000000ULL
#define MONSYNC_WORD_SEATS	0x3fffffff00000000ULL
#define MONSYNC_WORD_UNSEATED	0x4000000000000000ULL
#define MONSYNC_WORD_CLOSED	0x8000000000000000ULL
#define MONSYNC_WORD_REVOKED	0xc000000080000000ULL

#define MONSYNC_NR_SEATS	30
#define MONSYNC_SEAT_SHIFT	32

/* All out: how a word names the caller. @seat is a bit of the word, or 0 for none. */
struct monsync_ioc_join {
	__aligned_u64 id;
	__aligned_u64 seat;
};

#define MONSYNC_IOC_JOIN	_IOR(MONSYNC_IOC_TYPE, 0x13, struct monsync_ioc_join)

/* Other ioctls of the library */

/* When a rollback fails: as if the exclusive holder had died, but it still holds the lock. */
#define MONSYNC_IOC_MARK_INCONSISTENT _IO(MONSYNC_IOC_TYPE, 0x1a)

/*
 * When an open fails: this handle will not be used. Once that has been said of every handle that
 * could ever acquire the object, it is unlinked. It needs UNLINK's permission.
 */
#define MONSYNC_IOC_DISCARD	_IO(MONSYNC_IOC_TYPE, 0x1b)

/*
 * Enters a monitor at the end of a polled condition wait. Like the end of WAIT, it never gives
 * EDEADLK, and after EINTR it is repeated or cancelled.
 */
#define MONSYNC_IOC_REENTER	_IO(MONSYNC_IOC_TYPE, 0x28)

/* What language bindings are built from. monsync_bindings(3) describes it. */

/* These are only for anonymous objects. */
#define MONSYNC_F_MONITORS	(1U << 14)	/* set: its locks are Mesa monitors */
#define MONSYNC_F_SEMAPHORES	(1U << 15)	/* set: its locks are semaphores, which start at 0 */
#define MONSYNC_F_UNBOUNDED	(1U << 16)	/* with MONSYNC_F_QUEUE: it has an overflow file */

#define MONSYNC_MONITORS_MAX	0x400000U	/* monitors in a set, whose conditions then fit in 32 bits */

/* Returns a descriptor of an unbounded queue's overflow file. */
#define MONSYNC_IOC_OVERFLOW	_IO(MONSYNC_IOC_TYPE, 0x29)

/*
 * In a set of monitors or semaphores, the count of an acquisition is the index, and UNLOCK leaves
 * a monitor or gives back a token. Monitor number i has the conditions from i * MONSYNC_NR_CONDS
 * on. The last three of these ioctls take the index by value.
 */
struct monsync_ioc_up {
	__u32 index, count, max, pad;
};

#define MONSYNC_IOC_SET_UP	 _IOW(MONSYNC_IOC_TYPE, 0x44, struct monsync_ioc_up)
#define MONSYNC_IOC_SET_VALUE	 _IO(MONSYNC_IOC_TYPE, 0x45)
#define MONSYNC_IOC_DISOWN	 _IO(MONSYNC_IOC_TYPE, 0x46)
#define MONSYNC_IOC_FORCE_UNLOCK _IO(MONSYNC_IOC_TYPE, 0x47)

#define MONSYNC_SHARE_LOOK	0
#define MONSYNC_SHARE_ADD	1
#define MONSYNC_SHARE_DROP	2
#define MONSYNC_SHARE_USE	3
#define MONSYNC_SHARE_PASS	4

/**
 * struct monsync_ioc_share - one polled condition wait that stands for many waiters
 * @action: MONSYNC_SHARE_*
 * @signals: out: how many of the waiters have been signalled since the last call
 * @broadcast: out: the others have been woken too
 * @owner_died: out: and that was because an owner died
 */
struct monsync_ioc_share {
	__u32 action, signals, broadcast, owner_died;
};

#define MONSYNC_IOC_SHARE	_IOWR(MONSYNC_IOC_TYPE, 0x52, struct monsync_ioc_share)

/*
 * The rest of the shared memory
 *
 * The annex is mapped at INFO's annex_offset. For a set it is an array of lock words; the page's
 * own word is unused, and a seat is good for every lock. For a queue with slots it is a header, a
 * record for each slot, two rings and a tree. Otherwise it is the undo log, with room for
 * MONSYNC_UNDO_HEADER bytes more than undo_size.
 */

#define MONSYNC_UNDO_HEADER	64
#define MONSYNC_UNDO_RECORDS	48	/* the offset of the first saved byte */

/* Flags in undo_used. The library sets the first, and the module the second. */
#define MONSYNC_UNDO_REFUSED	(1ULL << 63)	/* a save was refused, so the log may lack a change */
#define MONSYNC_UNDO_UNUSABLE	(1ULL << 62)	/* and that owner has gone, so nobody may roll back */

/*
 * The start of a byte queue's data, which is all zeroes when it is new. The library saves it in
 * the undo log before each change. The module reads it for poll().
 */
struct monsync_ring_header {
	__aligned_u64 last;	/* the bytes that the latest put needed */
	__aligned_u64 head;	/* where the oldest record starts */
	__aligned_u64 used;	/* bytes */
	__aligned_u64 messages;
};

/* In an unbounded queue this comes next. */
struct monsync_overflow_header {
	__aligned_u64 messages;		/* in the ring and in the file */
	__aligned_u64 delivered;	/* ever */
	__aligned_u64 head, tail;	/* offsets in the file; both 0 while it has no message */
	__aligned_u64 end;		/* unless 0: the messages go from head to here, and then from 0 to tail */
	__aligned_u64 untidy;		/* the file has memory to give back; from here on, not saved in the log */
	__aligned_u64 peak;		/* the file's size, at most */
};

/* Apart from others by two cache lines, since CPUs fetch them in pairs. */
struct monsync_hint {
	__aligned_u64 position;
	__u8 pad[120];
};

/**
 * struct monsync_slots_header - the start of the annex of a queue with slots
 * @shut: it has been shut down
 * @pass: the upper bits are the page's count of ends from when the latest pass over the slots
 *	began, and the lower ones say how many slots that pass has yet to look at
 * @again: the root of the tree of messages to deliver again
 * @drained: after a shutdown, no slot below this has a message
 * @pad: unused
 * @heads: of the rings of free and of ready slots
 * @tails: likewise
 *
 * The library's slots.h has the protocol. The module only reads this, for poll().
 */
struct monsync_slots_header {
	__aligned_u64 shut, pass, again, drained;
	__u8 pad[96];
	struct monsync_hint heads[2], tails[2];
};

#define MONSYNC_PASS_SHIFT	25
#define MONSYNC_AGAIN_WINNER	((1ULL << 25) - 1)	/* in a node: a slot's number plus one, or 0 */
#define MONSYNC_CELL_SEALED	(1ULL << 63)
#define MONSYNC_PLACE_BITS	3	/* a slot's word is a place, a client's id, and a position */
#define MONSYNC_POSITION_SHIFT	34

#define MONSYNC_SLOTS_HEADER	1024
#define MONSYNC_SLOT_RECORD	16
#define MONSYNC_SLOT_STRIDE(size)	(((__u64)(size) + 15) & ~15ULL)
#define MONSYNC_SLOTS_CELLS(count)	((count) > 1 ? 2ULL << (31 - __builtin_clz((count) - 1)) : 1)
#define MONSYNC_SLOTS_NODES(count)	((count) / 15 + 1)
#define MONSYNC_SLOTS_ANNEX(count) \
	(MONSYNC_SLOTS_HEADER + (__u64)(count) * MONSYNC_SLOT_RECORD + \
	 8 * (2 * MONSYNC_SLOTS_CELLS(count) + MONSYNC_SLOTS_NODES(count)))

/* A queue with slots has two bells to sleep on. kinds/slots.c has the protocol. */
#define MONSYNC_EVENT_MESSAGE	0
#define MONSYNC_EVENT_ROOM	1
#define MONSYNC_NR_EVENTS	2

#define MONSYNC_EVENT_WANTED	1U	/* somebody waits and has not been rung for, or is about to */
#define MONSYNC_EVENT_HANDOFF	2U	/* only a thread that was woken may take the last one */
#define MONSYNC_EVENT_WAITERS	4U	/* somebody waits, even if it has been rung for */
#define MONSYNC_EVENT_STEP	8U

/**
 * struct monsync_ioc_event_wait - sleep until a bell is rung
 * @bell: MONSYNC_EVENT_MESSAGE or MONSYNC_EVENT_ROOM
 * @ticket: the bell's word in the page, as it was before the caller last looked
 * @deadline: as for ACQUIRE
 * @place: in and out: when the caller began to wait; 0 at first
 * @round: out: the upper half of the bell's @acks in the page
 *
 * The result 0 is a wake-up, which the caller has to acknowledge. EAGAIN says to look
 * again, since the ticket is old or the bell was rung for everybody.
 */
struct monsync_ioc_event_wait {
	__u32 event;
	__u32 ticket;
	__aligned_u64 deadline;
	__aligned_u64 place;
	__aligned_u64 round;
};

/*
 * RING_* wake as many sleepers of one bell as the argument says, and every REQUEST for it,
 * which has MONSYNC_OP_WAIT and the bell as its count. With 0, the module only reads the
 * acknowledgements. WHO takes a client's id, and gives its PID, or 0 outside the caller's
 * namespace, or ESRCH once it has ended; a readable handle will do.
 */
#define MONSYNC_IOC_EVENT_WAIT	 _IOWR(MONSYNC_IOC_TYPE, 0x48, struct monsync_ioc_event_wait)
#define MONSYNC_IOC_NOTIFY_MESSAGE _IO(MONSYNC_IOC_TYPE, 0x49)
#define MONSYNC_IOC_NOTIFY_ROOM	 _IO(MONSYNC_IOC_TYPE, 0x4a)
#define MONSYNC_IOC_WHO		 _IO(MONSYNC_IOC_TYPE, 0x4c)

#define MONSYNC_NOTIFY_ALL	0xffffffffU

/*
 * After a JOIN, a client of a queue with slots maps a page of counters that is its own. Their
 * sum is not 0 while it has a slot or owes a wake-up, and only then does its end count in @ends.
 * The first thread to use a counter adds to @own with no atomic operation, and others to @shared.
 */
#define MONSYNC_MAP_COUNTERS	0x80000
#define MONSYNC_NR_COUNTERS	32

struct monsync_counter {
	__aligned_u64 thread;
	__u32 own, shared;
	__u8 pad[112];
};

#define MONSYNC_POST_COND	0x03ffU
#define MONSYNC_POST_SIGNAL	0x1000U
#define MONSYNC_POST_BROADCAST	0x2000U

/*
 * A byte queue's longest waiter for a message, and for room, each have a condition from
 * this one on. Such a wait ends if the thread is stopped, so that others can tell.
 */
#define MONSYNC_COND_LONGEST	3

/* That waiter. Only the library uses this: see queue_fair.c. */
struct monsync_longest {
	__aligned_u64 since, progress, amount;
	__u32 priority, woken;
};

/**
 * struct monsync_page - what an object shares with the library
 * @word: see above
 * @posted: a Mesa signal or broadcast (MONSYNC_POST_*) that the owner has left
 *	for the module, which delivers it before it does anything else with the
 *	object. While one is here, the owner must leave through an ioctl.
 * @inconsistent: an owner died; the word stays closed meanwhile
 * @spare_seats: JOIN would give a seat now or, in a set, help to free one
 * @writer_spins: a hint between libraries: a writer is about to queue, so new
 *	readers hold back. The module clears it, in case that writer has died.
 * @awaited: a bit for each condition that has a waiter
 * @undo_used: how much of the undo log is in use, and MONSYNC_UNDO_*. Zeroing it
 *	commits. The module does that for MARK_CONSISTENT, and whenever an ioctl
 *	gives up the exclusive hold of a consistent object.
 * @alarms: counts the deaths that woke every condition waiter, so that one who was
 *	outside meanwhile can tell
 * @repairing: the owner is in a repair function. The module clears it when that owner goes.
 * @ends: counts the clients of a queue that have ended while they were busy
 * @bells: for each of its bells, a count of the rings, and the flags MONSYNC_BELL_*
 * @acks: for each bell, a round's number, and in the lower half its acknowledged wake-ups
 * @takes: if it is peekable, counts the exclusive holds that the library has taken
 * @grants: and the times that the module has published the word with such a hold
 * @longest: a byte queue's longest waiter for a message, and for room
 */
struct monsync_page {
	__aligned_u64 word;
	__u32 posted;
	__u32 inconsistent;
	__u32 spare_seats;
	__u32 writer_spins;
	__u32 awaited[MONSYNC_NR_CONDS / 32];
	__aligned_u64 undo_used;
	__u32 owner_deaths;
	__u32 repairing;
	__aligned_u64 ends;
	__u32 eventcounts[MONSYNC_NR_EVENTS];
	__aligned_u64 acks[MONSYNC_NR_EVENTS];
	__aligned_u64 takes;
	__aligned_u64 grants;
	struct monsync_longest longest[2];
};

#endif /* MONSYNC_PRIVATE_H */
