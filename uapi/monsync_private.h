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
 * Each lock has one 64-bit word in memory that its clients map. While the word is open, one
 * compare-and-swap (CAS) both takes the lock exclusively and records its holder. Read locks and
 * borrowed tokens are recorded in the clients' lines, which are described below.
 *
 * CLOSED	Must be set while the module has the object locked, while a release would have to
 *		wake a waiter, and while the lock is inconsistent. Every CAS by the library then
 *		fails, and only the module changes the word. Only the module sets or clears it.
 * VALUE	The id of the exclusive owner, or of the writer that has a claim, or else 0. All ones
 *		is no client's id: it marks a Hoare monitor that is being handed over, or a set's
 *		monitor that has been disowned.
 * CLAIM	Set only in an rwlock, while a writer waits for the readers to leave. It keeps new
 *		readers out, but the writer holds nothing yet. Closing the word cancels a claim.
 * HINTS	A bit for each group of lines. It must be set while a line of the group has a read lock,
 *		and may stay set afterwards. DISPLACED must be set too while a read lock is in another
 *		entry than its usual one. An exclusive owner clears them all. In a set, it stores the
 *		number of its line there, which tells other clients where to see that it is alive.
 * UNLISTED	Must be set while the module knows of a read lock that is in no line. A writer then
 *		has to call the module. Only the module sets or clears it.
 * INCONSISTENT	The same bit, in a set's word that has an owner: the lock is inconsistent.
 *
 * Once a process has closed its last descriptor of a handle, every 8 bytes of its mappings of that
 * handle's page, words and lines read REVOKED, which is closed, names no client, and is no entry.
 */
#define MONSYNC_WORD_VALUE	0x000000007fffffffULL
#define MONSYNC_WORD_CLAIM	0x0000000080000000ULL
#define MONSYNC_WORD_HINTS	0x3fffffff00000000ULL
#define MONSYNC_WORD_DISPLACED	0x2000000000000000ULL
#define MONSYNC_WORD_UNLISTED	0x4000000000000000ULL
#define MONSYNC_WORD_INCONSISTENT MONSYNC_WORD_UNLISTED
#define MONSYNC_WORD_CLOSED	0x8000000000000000ULL
#define MONSYNC_WORD_REVOKED	0xe000000080000000ULL

#define MONSYNC_HINT_SHIFT	32
#define MONSYNC_NR_GROUPS	29

/*
 * In a semaphore's word, VALUE is the number of free tokens, and CLOSED is the same. The rest is:
 *
 * BORROWER	The line number of a client that has borrowed one token which is recorded here and
 *		nowhere else, or 0. Always 0 in a set.
 * TRANSFER	Names the entry whose tokens VALUE has just gained or lost, until that entry says so
 *		itself, or 0. No other transfer can begin meanwhile.
 * LENT		Must be set while a token is borrowed that BORROWER does not show. It may stay set
 *		afterwards. Only the module clears it.
 * MANY_LENT	Must be set too unless every entry has at most MONSYNC_FEW_TOKENS, and the module
 *		knows of no more than that either. Without it, at most MONSYNC_FEW_LENT are borrowed.
 */
#define MONSYNC_WORD_BORROWER	0x00000fff80000000ULL
#define MONSYNC_WORD_TRANSFER	0x1ffff00000000000ULL
#define MONSYNC_WORD_MANY_LENT	0x2000000000000000ULL
#define MONSYNC_WORD_LENT	0x4000000000000000ULL

#define MONSYNC_BORROWER_SHIFT	31
#define MONSYNC_TRANSFER_SHIFT	44
#define MONSYNC_FEW_TOKENS	4096
#define MONSYNC_FEW_LENT	(1U << 30)

/*
 * In a barrier's word, VALUE counts the parties that have arrived, and CLOSED means broken. The module
 * leaves the word open otherwise. userspace/lib/barrier.c has the protocol.
 *
 * SLEEPERS	A party of this round may be in the module, so the last one has to call WAKE_PARTIES.
 * ROUND	The round's number. It rises when a round is completed, and at a reset.
 */
#define MONSYNC_WORD_SLEEPERS	0x0000000080000000ULL
#define MONSYNC_WORD_ROUND	0x7fffffff00000000ULL

#define MONSYNC_ROUND_OF(word)	 ((__u32)(((word) & MONSYNC_WORD_ROUND) >> 32))
#define MONSYNC_NEXT_ROUND(word) (((word) + (1ULL << 32)) & MONSYNC_WORD_ROUND)

struct monsync_ioc_round {
	__u32 round, pad;
	__aligned_u64 deadline;
};

/*
 * CHECK_IN enrolls the process, and returns the page's epoch, or ECONNRESET if the caller has to hear
 * of a loss. AWAIT_ROUND returns 0 once the round is complete, or ECONNRESET if it was broken.
 */
#define MONSYNC_IOC_CHECK_IN	 _IO(MONSYNC_IOC_TYPE, 0x66)
#define MONSYNC_IOC_AWAIT_ROUND	 _IOW(MONSYNC_IOC_TYPE, 0x67, struct monsync_ioc_round)
#define MONSYNC_IOC_WAKE_PARTIES _IO(MONSYNC_IOC_TYPE, 0x68)

/* Lines */

#define MONSYNC_NR_ENTRIES	8

/**
 * struct monsync_line - the cache line in which one client records its read locks or borrowed tokens
 * @entries: each is 0, or a state, a key and a count (MONSYNC_ENTRY_*). They change only by a CAS.
 * @id: the client's id, until the client ends
 * @claiming: with MONSYNC_F_ANY_THREAD, 1 while a thread of the client has a claim
 * @pad: unused; CPUs fetch cache lines in pairs
 *
 * An entry's key is the lock's index in a set, and otherwise 0. Its count is the levels of a read
 * lock, or the borrowed tokens. The module may move a count into its own records and back at any
 * time, so a client that does not find its entry releases through the module.
 *
 * Only a semaphore's entry has a state. In a single semaphore, the key of an entry that is BORROWING
 * or RETURNING is the number of tokens on their way; in a set that number is 1.
 * userspace/lib/readers.c and borrowers.c have the protocols.
 */
struct monsync_line {
	__aligned_u64 entries[MONSYNC_NR_ENTRIES];
	__aligned_u64 id, claiming;
	__u8 pad[48];
};

#define MONSYNC_ENTRY_COUNT	0x000000007fffffffULL
#define MONSYNC_ENTRY_KEY	0x3fffffff80000000ULL
#define MONSYNC_ENTRY_STATE	0xc000000000000000ULL
#define MONSYNC_ENTRY_BORROWING	0x4000000000000000ULL
#define MONSYNC_ENTRY_RETURNING	0x8000000000000000ULL
#define MONSYNC_ENTRY_SETTLED	0xc000000000000000ULL
#define MONSYNC_KEY_SHIFT	31

/*
 * Line number n is n lines from the start of the lines' mapping. The first 4 KiB of that mapping are
 * the object's page, so struct monsync_page takes the place of the lowest numbers, and an object
 * with few clients needs no other mapping. A client beyond the last line always calls the module.
 */
#define MONSYNC_FIRST_LINE	4
#define MONSYNC_LINES_IN_PAGE	32
#define MONSYNC_NR_LINES	16384

/* The hint of a line's group, and the value of TRANSFER that names one of a line's entries. */
#define MONSYNC_HINT_OF(line) (1ULL << (MONSYNC_HINT_SHIFT + ((line) - MONSYNC_FIRST_LINE) % MONSYNC_NR_GROUPS))
#define MONSYNC_TRANSFER_OF(line, entry) ((__u64)((line) * MONSYNC_NR_ENTRIES + (entry)) << MONSYNC_TRANSFER_SHIFT)

/**
 * struct monsync_ioc_join - what the library needs for its fast paths; output only
 * @id: the id by which a lock word names the caller
 * @line: the number of the caller's line, or 0 if it has none
 * @lines_offset: where to map the lines
 */
struct monsync_ioc_join {
	__u32 id, line;
	__aligned_u64 lines_offset;
};

/*
 * JOIN also promises that the calling thread will call THREAD_ENDS, on any handle, before it ends;
 * see monsync_page.unjoined. END_TRANSFER clears the caller's TRANSFER from a word that is closed.
 * Its argument is the index in a set, or else 0.
 */
#define MONSYNC_IOC_JOIN	 _IOR(MONSYNC_IOC_TYPE, 0x13, struct monsync_ioc_join)
#define MONSYNC_IOC_THREAD_ENDS	 _IO(MONSYNC_IOC_TYPE, 0x1d)
#define MONSYNC_IOC_END_TRANSFER _IO(MONSYNC_IOC_TYPE, 0x32)

/* Other ioctls of the library */

/*
 * For a rollback that failed. Marks the lock inconsistent, as the exclusive holder's death would,
 * but the caller still holds the lock. The argument is the index in a set, or else 0.
 */
#define MONSYNC_IOC_MARK_INCONSISTENT _IO(MONSYNC_IOC_TYPE, 0x1a)

/*
 * For an open that failed. Declares that this handle will not be used. The object is unlinked once
 * every handle that could ever acquire it has been discarded. It needs UNLINK's permission.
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

/* The most monitors in a set, chosen so that their condition numbers fit in 32 bits. */
#define MONSYNC_MONITORS_MAX	0x400000U

/* Returns a descriptor of an unbounded queue's overflow file. */
#define MONSYNC_IOC_OVERFLOW	_IO(MONSYNC_IOC_TYPE, 0x29)

/*
 * In a set of monitors or semaphores, the count of an acquisition is the index, and UNLOCK leaves a
 * monitor or gives back a token. Monitor number i has the conditions from i * MONSYNC_NR_CONDS on.
 * SET_VALUE, DISOWN and FORCE_UNLOCK take the index by value.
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
 * @broadcast: out: all the other waiters have been woken too
 * @outcome: out: of that broadcast: 0, MONSYNC_RESULT_OWNER_DIED or -ECONNRESET
 */
struct monsync_ioc_share {
	__u32 action, signals, broadcast;
	__s32 outcome;
};

#define MONSYNC_IOC_SHARE	_IOWR(MONSYNC_IOC_TYPE, 0x52, struct monsync_ioc_share)

/*
 * The rest of the shared memory
 *
 * The annex is mapped at INFO's annex_offset. For a set it is an array of lock words, and the
 * page's own word is unused. For a queue with slots it is a header, a record for each slot, two
 * rings and a tree. Otherwise it is the undo log, with room for MONSYNC_UNDO_HEADER bytes more than
 * undo_size.
 *
 * In a set with an undo_size, the words are followed by each lock's undo_used. The logs themselves are
 * mapped from the first page after the data, one every MONSYNC_LOG_STRIDE bytes.
 */

#define MONSYNC_UNDO_HEADER	64
#define MONSYNC_UNDO_RECORDS	48	/* the offset of the first saved byte */
#define MONSYNC_LOG_STRIDE(undo_size) (MONSYNC_UNDO_HEADER + (((undo_size) + 63) & ~63ULL))

/* Flags in undo_used. Only the module sets UNUSABLE. It clears REPAIRING when the owner goes. */
#define MONSYNC_UNDO_REFUSED	(1ULL << 63)	/* a save was refused, so the log may lack a change */
#define MONSYNC_UNDO_UNUSABLE	(1ULL << 62)	/* that owner has gone, so nobody may roll back */
#define MONSYNC_UNDO_REPAIRING	(1ULL << 61)	/* the owner is in a repair function */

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

/* In an unbounded queue, this follows the ring header. */
struct monsync_overflow_header {
	__aligned_u64 messages;		/* in the ring and in the file */
	__aligned_u64 delivered;	/* messages taken since the queue was created */
	__aligned_u64 head, tail;	/* offsets in the file; both 0 while it has no message */
	__aligned_u64 end;		/* if not 0, the messages wrap: from head to end, then from 0 to tail */
	/* The remaining fields are not saved in the undo log. */
	__aligned_u64 untidy;		/* the file has memory to give back */
	__aligned_u64 peak;		/* an upper bound on the file's size */
};

/* A ring's head or tail hint. It is padded to two cache lines, because CPUs fetch lines in pairs. */
struct monsync_hint {
	__aligned_u64 position;
	__u8 pad[120];
};

/**
 * struct monsync_slots_header - the start of the annex of a queue with slots
 * @shut: the queue has been shut down
 * @pass: the state of the latest reclaim pass over the slots. The upper bits are the value of
 *	monsync_page.ends when the pass began. The lower bits count the slots left to scan.
 * @again: the root of the tree of messages to deliver again
 * @drained: after a shutdown, no slot with a lower number has a message
 * @pad: unused
 * @heads: the head hints of the free ring and of the ready ring
 * @tails: the tail hints of the same rings
 *
 * userspace/lib/slots.h has the protocol. The module only reads this header, for poll().
 */
struct monsync_slots_header {
	__aligned_u64 shut, pass, again, drained;
	__u8 pad[96];
	struct monsync_hint heads[2], tails[2];
};

#define MONSYNC_PASS_SHIFT	25
#define MONSYNC_AGAIN_WINNER	((1ULL << 25) - 1)	/* in a node: a slot's number plus one, or 0 */
#define MONSYNC_CELL_SEALED	(1ULL << 63)
#define MONSYNC_PLACE_BITS	3	/* a slot's word is a state, a client's id, and a position */
#define MONSYNC_POSITION_SHIFT	34

#define MONSYNC_SLOTS_HEADER	1024
#define MONSYNC_SLOT_RECORD	16
#define MONSYNC_SLOT_STRIDE(size)	(((__u64)(size) + 15) & ~15ULL)
#define MONSYNC_SLOTS_CELLS(count)	((count) > 1 ? 2ULL << (31 - __builtin_clz((count) - 1)) : 1)
#define MONSYNC_SLOTS_NODES(count)	((count) / 15 + 1)
#define MONSYNC_SLOTS_ANNEX(count) \
	(MONSYNC_SLOTS_HEADER + (__u64)(count) * MONSYNC_SLOT_RECORD + \
	 8 * (2 * MONSYNC_SLOTS_CELLS(count) + MONSYNC_SLOTS_NODES(count)))

/* A queue with slots has two eventcounts to wait on. module/kinds/slots.c has the protocol. */
#define MONSYNC_EVENT_MESSAGE	0
#define MONSYNC_EVENT_ROOM	1
#define MONSYNC_NR_EVENTS	2

#define MONSYNC_EVENT_WANTED	1U	/* a waiter needs a notification, or is about to sleep */
#define MONSYNC_EVENT_HANDOFF	2U	/* only a woken thread may take the last message or free slot */
#define MONSYNC_EVENT_WAITERS	4U	/* there is a waiter, even if it has been notified already */
#define MONSYNC_EVENT_STEP	8U

/**
 * struct monsync_ioc_event_wait - sleep until an eventcount is notified
 * @event: MONSYNC_EVENT_MESSAGE or MONSYNC_EVENT_ROOM
 * @ticket: the eventcount's word in the page, as read before the caller last checked the queue
 * @deadline: as for ACQUIRE
 * @place: in and out: the caller's arrival time; 0 in the first call of a wait
 * @round: out: the upper half of the eventcount's @acks in the page
 *
 * The result 0 is a wake-up, which the caller has to acknowledge. EAGAIN tells the caller
 * to check the queue again, because the ticket is stale or all waiters were notified.
 */
struct monsync_ioc_event_wait {
	__u32 event;
	__u32 ticket;
	__aligned_u64 deadline;
	__aligned_u64 place;
	__aligned_u64 round;
};

/*
 * NOTIFY_MESSAGE and NOTIFY_ROOM wake as many sleepers on their eventcount as the argument says.
 * They also complete every REQUEST on it; such a request has MONSYNC_OP_WAIT, and the event as its
 * count. With an argument of 0, the module only reads the acknowledgements.
 *
 * WHO takes a client's id and returns its PID. It returns 0 if the client is outside the caller's
 * namespace, and ESRCH if the client has ended. A readable handle will do.
 */
#define MONSYNC_IOC_EVENT_WAIT	 _IOWR(MONSYNC_IOC_TYPE, 0x48, struct monsync_ioc_event_wait)
#define MONSYNC_IOC_NOTIFY_MESSAGE _IO(MONSYNC_IOC_TYPE, 0x49)
#define MONSYNC_IOC_NOTIFY_ROOM	 _IO(MONSYNC_IOC_TYPE, 0x4a)
#define MONSYNC_IOC_WHO		 _IO(MONSYNC_IOC_TYPE, 0x4c)

#define MONSYNC_NOTIFY_ALL	0xffffffffU

/*
 * After a JOIN, a client of a queue with slots maps its own page of counters. Their sum is not 0
 * while the client is busy, which means that it holds a slot or owes a wake-up. Only a client that
 * ends while busy is counted in monsync_page.ends. The first thread to use a counter adds to @own
 * with no atomic operation, and other threads add atomically to @shared.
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
 * A byte queue's longest waiter for a message waits on this condition, and its longest waiter for
 * room on the next. The module ends such a wait if the thread is stopped, so that other clients can
 * see that the waiter has gone.
 */
#define MONSYNC_COND_LONGEST	3

/* A bit for each of a byte queue's conditions that is for a message. The others are for room. */
#define MONSYNC_CONDS_OF_GETS	(1U << 0 | 1U << 1 | 1U << MONSYNC_COND_LONGEST)

/* The record of a longest waiter. Only the library uses it: see userspace/lib/queue_fair.c. */
struct monsync_longest {
	__aligned_u64 since, progress, amount;
	__u32 priority, woken;
};

/**
 * struct monsync_page - what an object shares with the library
 * @word: the lock word, which is described above
 * @posted: a Mesa signal or broadcast (MONSYNC_POST_*) that the owner has left
 *	for the module, which delivers it before it does anything else with the
 *	object. While a signal is posted, the owner must leave through an ioctl.
 * @inconsistent: an owner died; the word stays closed until the lock is marked consistent
 * @nr_lines: every line in use has a lower number
 * @unjoined: counts the threads' clients that have not called JOIN, or have called THREAD_ENDS
 *	since. pthread_join() can return before the module learns that such a thread has ended.
 *	So unless this is 0, only the module can say that a lock is still held.
 * @awaited: a bit for each condition that has a waiter
 * @undo_used: how much of the undo log is in use, and MONSYNC_UNDO_*. Zeroing it
 *	commits. The module does that for MARK_CONSISTENT, and whenever an ioctl
 *	gives up the exclusive hold of a consistent object.
 * @owner_deaths: counts the deaths that woke every condition waiter, so that a waiter that was
 *	in user space at the time can detect them
 * @broken: a bit for each role whose loss ends waits. On a queue, that is a role with a lost member
 *	and no enrolled one. Elsewhere it is role 0, while any member is lost.
 * @ends: counts the clients of a queue that have ended while they were busy
 * @eventcounts: for each event of a queue with slots, a notification count and the flags
 *	MONSYNC_EVENT_WANTED, MONSYNC_EVENT_HANDOFF and MONSYNC_EVENT_WAITERS
 * @acks: for each event, the current round's number in the upper half, and the number of
 *	wake-ups acknowledged in that round in the lower half
 * @takes: in a peekable object, counts the exclusive holds that the library has taken
 * @grants: in a peekable object, counts the times that the module has published the word with
 *	an exclusive holder
 * @longest: a byte queue's longest waiter for a message, and for room
 * @nr_lost: the number of lost members
 * @epoch: changes whenever a member resigns or is lost; its top bit is 0
 */
struct monsync_page {
	__aligned_u64 word;
	__u32 posted;
	__u32 inconsistent;
	__u32 nr_lines;
	__u32 unjoined;
	__u32 awaited[MONSYNC_NR_CONDS / 32];
	__aligned_u64 undo_used;
	__u32 owner_deaths;
	__u32 broken;
	__aligned_u64 ends;
	__u32 eventcounts[MONSYNC_NR_EVENTS];
	__aligned_u64 acks[MONSYNC_NR_EVENTS];
	__aligned_u64 takes;
	__aligned_u64 grants;
	struct monsync_longest longest[2];
	__u32 nr_lost;
	__u32 epoch;
};

#endif /* MONSYNC_PRIVATE_H */
