/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * monsync: monitors, semaphores and reader/writer locks that survive a kill.
 *
 * Rules for every ioctl:
 *
 * - Structs have one layout for 32-bit and 64-bit callers. Fields named pad or
 *   reserved, unknown flags, and the argument of an ioctl that takes none must
 *   be zero (EINVAL).
 * - An unknown ioctl is ENOTTY, and one for another kind of object is EINVAL.
 * - INFO works on any handle, INSPECT and CYCLE need a readable one, and the
 *   rest need one that is open for reading and writing (EBADF).
 * - A deadline is absolute CLOCK_MONOTONIC nanoseconds in the caller's time
 *   namespace. 0 never waits, and all ones waits for ever.
 * - An ioctl that acquires returns 0 or MONSYNC_RESULT_OWNER_DIED.
 * - New descriptors are close-on-exec.
 * - A set takes the ioctls of an rwlock, with the index of one of its locks: in
 *   the field named count, or else as the argument.
 */
#ifndef _UAPI_LINUX_MONSYNC_H
#define _UAPI_LINUX_MONSYNC_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define MONSYNC_DIRECTORY	"/dev/monsync"
#define MONSYNC_CONTROL		MONSYNC_DIRECTORY "/control"

#define MONSYNC_NAME_CHARS	"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._-"
#define MONSYNC_NAME_LEN	128	/* the longest name */
#define MONSYNC_NAME_SIZE	136	/* a name, padded with zeroes */
#define MONSYNC_NR_CONDS	1024
#define MONSYNC_NR_ITEMS	64	/* objects in one ANY or ALL */
#define MONSYNC_NR_STEPS	256	/* recorded steps of a cycle */
#define MONSYNC_TOKENS_MAX	0x7fffffffU
#define MONSYNC_SET_MAX		0x1000000U	/* locks in a set */
#define MONSYNC_MONITORS_MAX	0x400000U	/* monitors in a set, whose conditions then fit in 32 bits */
#define MONSYNC_SLOTS_MAX	0x1000000U	/* slots in a queue */
#define MONSYNC_MESSAGE_MAX	0x7fffffffU	/* bytes in a slot */
#define MONSYNC_NR_POLLED_WAITS	4096	/* pollable condition waits on one monitor */

#define MONSYNC_RESULT_OWNER_DIED 1

#define MONSYNC_KIND_MONITOR	1
#define MONSYNC_KIND_SEM	2
#define MONSYNC_KIND_RWLOCK	3
#define MONSYNC_KIND_SET	4
#define MONSYNC_KIND_SLOTS	5

#define MONSYNC_F_TEMPORARY	 (1U << 2)	/* unlink when the last handle goes */
#define MONSYNC_F_FIFO		 (1U << 3)	/* nobody overtakes a waiter */
#define MONSYNC_F_HOARE		 (1U << 4)	/* monitor */
#define MONSYNC_F_RECURSIVE	 (1U << 5)	/* monitor */
#define MONSYNC_F_PREFER_READERS (1U << 6)	/* rwlock, set; excludes FIFO and the next */
#define MONSYNC_F_PREFER_WRITERS (1U << 7)	/* rwlock, set; excludes FIFO */
#define MONSYNC_F_PRIORITY	 (1U << 9)	/* real-time order and inheritance */
#define MONSYNC_F_ANY_THREAD	 (1U << 10)	/* of a handle that REOPEN made */
#define MONSYNC_F_QUEUE		 (1U << 11)	/* monitor: its data is the library's queue */
#define MONSYNC_F_PEEKABLE	 (1U << 12)	/* monitor or rwlock, with data: see the page */
#define MONSYNC_F_POPULATE	 (1U << 13)	/* of a creation with data: take its memory, or ENOMEM */

/* These are for anonymous objects, and the library alone uses what they add. */
#define MONSYNC_F_MONITORS	 (1U << 14)	/* set: its locks are Mesa monitors */
#define MONSYNC_F_SEMAPHORES	 (1U << 15)	/* set: its locks are semaphores, which start at 0 */
#define MONSYNC_F_UNBOUNDED	 (1U << 16)	/* with MONSYNC_F_QUEUE: it has an overflow file */

#define MONSYNC_OP_ENTER	1
#define MONSYNC_OP_DOWN		2
#define MONSYNC_OP_BORROW	3
#define MONSYNC_OP_READ		4
#define MONSYNC_OP_WRITE	5
#define MONSYNC_OP_WAIT		6	/* a condition wait: reported, or in a REQUEST */
#define MONSYNC_OP_SIGNAL	7	/* only reported: in a Hoare signal */

/**
 * struct monsync_ioc_create - make an object
 * @name: empty for an anonymous object
 * @kind: MONSYNC_KIND_*
 * @flags: MONSYNC_F_*
 * @mode: the node's permission bits; 0 means 0600
 * @value: a semaphore's first tokens
 * @max: a semaphore's most tokens; 0 means MONSYNC_TOKENS_MAX
 * @pad: zero
 * @data_size: bytes of zeroed data to carry
 * @existing: out, with EEXIST only: the id of the object that has the name
 * @undo_size: a monitor's or an rwlock's bytes of undo log
 * @count: a set's locks, 1 to MONSYNC_SET_MAX; or a queue's slots, 1 to MONSYNC_SLOTS_MAX
 * @pad2: the same as @message_size
 * @message_size: the bytes in a slot, 1 to MONSYNC_MESSAGE_MAX. Those are the queue's
 *	data, so @data_size is 0.
 * @reserved: zero
 */
struct monsync_ioc_create {
	char name[MONSYNC_NAME_SIZE];
	__u32 kind;
	__u32 flags;
	__u32 mode;
	__u32 value;
	__u32 max;
	__u32 pad;
	__aligned_u64 data_size;
	__aligned_u64 existing;
	__aligned_u64 undo_size;
	__u32 count;
	union {
		__u32 pad2;
		__u32 message_size;
	};
	__aligned_u64 reserved[2];
};

struct monsync_ioc_unlink {
	char name[MONSYNC_NAME_SIZE];
};

/**
 * struct monsync_ioc_info - what never changes about an object; all out
 * @name: the name that it was made with
 * @kind: MONSYNC_KIND_*
 * @flags: MONSYNC_F_*
 * @max: a semaphore's most tokens, else 0
 * @page_version: for the library: MONSYNC_LAYOUT
 * @data_size: bytes of data, to be mapped at MONSYNC_MAP_DATA
 * @id: unique among all objects since the module was loaded
 * @undo_size: bytes of undo log
 * @annex_offset: where to map the annex; 0 if there is none
 * @count: a set's locks or a queue's slots, else 0
 * @message_size: the bytes in a slot, else 0
 * @reserved: zero
 */
struct monsync_ioc_info {
	char name[MONSYNC_NAME_SIZE];
	__u32 kind;
	__u32 flags;
	__u32 max;
	__u32 page_version;
	__aligned_u64 data_size;
	__aligned_u64 id;
	__aligned_u64 undo_size;
	__aligned_u64 annex_offset;
	__u32 count;
	__u32 message_size;
	__u32 reserved[2];
};

/**
 * struct monsync_ioc_acquire - enter, down, borrow, read-lock or write-lock
 * @op: MONSYNC_OP_*
 * @count: tokens for a semaphore, the lock's index for a set, else 1
 * @deadline: when to give up with ETIMEDOUT
 * @place: 0 in a new call. When a signal interrupts the call, the module notes
 *	the caller's place in the queue here, so that the restarted call gets
 *	it back. Any other end of the call leaves 0.
 * @reserved: zero
 */
struct monsync_ioc_acquire {
	__u32 op;
	__u32 count;
	__aligned_u64 deadline;
	__aligned_u64 place;
	__aligned_u64 reserved;
};

/*
 * A pollable request: @op and @count as in struct monsync_ioc_acquire.
 *
 * Or the owner of a Mesa monitor gives MONSYNC_OP_WAIT, with a condition as
 * @count. That joins the condition's queue, and neither leaves nor enters: the
 * request is only told of its signal. FINISH then gives 0, or 1 if an owner died
 * instead. Until FINISH, a cancel or a death passes the signal on. More than
 * MONSYNC_NR_POLLED_WAITS at once is ENOSPC. For anybody else, the op is EINVAL.
 */
struct monsync_ioc_request {
	__u32 op;
	__u32 count;
	__aligned_u64 reserved;
};

/* One object of an ANY or ALL: @op and @count as in struct monsync_ioc_acquire. */
struct monsync_ioc_item {
	__s32 fd;
	__u32 op;
	__u32 count;
	__u32 pad;
};

/**
 * struct monsync_ioc_many - acquire any or all of several objects
 * @items: address of an array of struct monsync_ioc_item
 * @nr_items: 1 to MONSYNC_NR_ITEMS (more is E2BIG), no object twice (EINVAL)
 * @pad: zero
 * @deadline: when to give up with ETIMEDOUT
 * @place: as in struct monsync_ioc_acquire
 * @acquired: out: bit i is set if item i was acquired
 * @died: out: bit i is set if item i was acquired with a dead owner
 * @reserved: zero
 */
struct monsync_ioc_many {
	__aligned_u64 items;
	__u32 nr_items;
	__u32 pad;
	__aligned_u64 deadline;
	__aligned_u64 place;
	__aligned_u64 acquired;
	__aligned_u64 died;
	__aligned_u64 reserved;
};

struct monsync_ioc_wait {
	__u32 cond;
	__u32 pad;
	__aligned_u64 deadline;
};

#define MONSYNC_STATE_HOLDING	1	/* holds it, or has been granted it */
#define MONSYNC_STATE_URGENT	2	/* on a Hoare monitor's urgent queue */
#define MONSYNC_STATE_QUEUED	3	/* waits for the object itself */
#define MONSYNC_STATE_CONDITION	4	/* waits for a signal */

/**
 * struct monsync_ioc_party - a holder or a waiter
 * @pid: its process in the caller's PID namespace, or 0 if it is outside
 * @tid: its thread, likewise; 0 for tokens, unless it is asleep waiting for them
 * @state: MONSYNC_STATE_*
 * @op: MONSYNC_OP_*
 * @count: tokens, or the levels of nesting that the module knows of
 * @cond: the condition of a MONSYNC_OP_WAIT or MONSYNC_OP_SIGNAL; in a set, the lock's index
 * @waited_ns: how long a waiter has been in its present queue
 */
struct monsync_ioc_party {
	__s32 pid;
	__s32 tid;
	__u32 state;
	__u32 op;
	__u32 count;
	__u32 cond;
	__aligned_u64 waited_ns;
};

/**
 * struct monsync_ioc_inspect - a snapshot of an object
 * @parties: address of an array of struct monsync_ioc_party, which gets the
 *	holders, then the waiters: urgent, queued, and condition by condition,
 *	each in order
 * @capacity: the array's length. If it is too short the result is ERANGE, with
 *	the array untouched and the fields below filled in. With @parties and
 *	@capacity both 0, only those fields are asked for.
 * @pad: zero
 * @nr_holders: out
 * @nr_waiters: out
 * @value: out: a semaphore's free tokens
 * @consistent: out: 0 from an owner's death until MARK_CONSISTENT, else 1; for a
 *	set, 1 if every lock is
 * @contended: out: acquisitions that had to queue
 * @deaths: out: holders and Hoare signallers that ended without a release
 * @deadlocks: out: broken cycles that this object was part of
 * @held_ns: out: its exclusive holder has had it for at least this long; else 0
 * @reserved: zero
 */
struct monsync_ioc_inspect {
	__aligned_u64 parties;
	__u32 capacity;
	__u32 pad;
	__u32 nr_holders;
	__u32 nr_waiters;
	__u32 value;
	__u32 consistent;
	__aligned_u64 contended;
	__aligned_u64 deaths;
	__aligned_u64 deadlocks;
	__aligned_u64 held_ns;
	__aligned_u64 reserved[3];
};

/**
 * struct monsync_ioc_inconsistent - the locks of a set whose writers have died
 * @indexes: address of an array of __u32, which gets the lowest that fit, in order
 * @capacity: the array's length
 * @count: out: how many there are, which can be more than @capacity
 */
struct monsync_ioc_inconsistent {
	__aligned_u64 indexes;
	__u32 capacity;
	__u32 count;
};

/* Thread @tid of @pid waited in @op for the object @id, called @name; in a set, for @index. */
struct monsync_ioc_step {
	__s32 pid;
	__s32 tid;
	__u32 op;
	union {
		__u32 pad;
		__u32 index;
	};
	__aligned_u64 id;
	char name[MONSYNC_NAME_SIZE];
};

/**
 * struct monsync_ioc_cycle - the last deadlock that an object was part of
 * @steps: address of an array of struct monsync_ioc_step. The victim comes
 *	first, and each step was kept waiting by the next.
 * @capacity: the array's length; ERANGE, with @nr_steps set, if too short
 * @nr_steps: out: 0 if there was no deadlock; at most MONSYNC_NR_STEPS
 */
struct monsync_ioc_cycle {
	__aligned_u64 steps;
	__u32 capacity;
	__u32 nr_steps;
};

/* For the shared page; all out. @seat is a bit of the word, or 0 for none. */
struct monsync_ioc_join {
	__aligned_u64 id;
	__aligned_u64 seat;
};

#define MONSYNC_IOC_TYPE 0xBB

/* On the control node. CREATE returns a read-write handle. */
#define MONSYNC_IOC_CREATE	_IOWR(MONSYNC_IOC_TYPE, 0x00, struct monsync_ioc_create)
#define MONSYNC_IOC_UNLINK	_IOW(MONSYNC_IOC_TYPE, 0x01, struct monsync_ioc_unlink)

/* As UNLINK, but EBUSY while any handle is open that could acquire the object. */
#define MONSYNC_IOC_UNLINK_IDLE	_IOW(MONSYNC_IOC_TYPE, 0x02, struct monsync_ioc_unlink)

/* On any object. ANY and ALL go to any handle, whether it is an item or not. */
#define MONSYNC_IOC_INFO	_IOR(MONSYNC_IOC_TYPE, 0x10, struct monsync_ioc_info)
#define MONSYNC_IOC_INSPECT	_IOWR(MONSYNC_IOC_TYPE, 0x11, struct monsync_ioc_inspect)
#define MONSYNC_IOC_CYCLE	_IOWR(MONSYNC_IOC_TYPE, 0x12, struct monsync_ioc_cycle)
#define MONSYNC_IOC_JOIN	_IOR(MONSYNC_IOC_TYPE, 0x13, struct monsync_ioc_join)
#define MONSYNC_IOC_ACQUIRE	_IOWR(MONSYNC_IOC_TYPE, 0x14, struct monsync_ioc_acquire)
#define MONSYNC_IOC_ANY		_IOWR(MONSYNC_IOC_TYPE, 0x15, struct monsync_ioc_many)
#define MONSYNC_IOC_ALL		_IOWR(MONSYNC_IOC_TYPE, 0x16, struct monsync_ioc_many)
#define MONSYNC_IOC_REQUEST	_IOW(MONSYNC_IOC_TYPE, 0x17, struct monsync_ioc_request)

/* On a monitor, an rwlock or a set, by the exclusive holder. */
#define MONSYNC_IOC_MARK_CONSISTENT _IO(MONSYNC_IOC_TYPE, 0x18)

/* For the library, when a rollback fails: as if the exclusive holder had died, but it still holds. */
#define MONSYNC_IOC_MARK_INCONSISTENT _IO(MONSYNC_IOC_TYPE, 0x1a)

/*
 * For the library, when an open fails: this handle will not be used. Once that has been said of
 * every handle that could ever acquire the object, it is unlinked. It needs UNLINK's permission.
 */
#define MONSYNC_IOC_DISCARD	_IO(MONSYNC_IOC_TYPE, 0x1b)

/*
 * Unlinks this very object, if it is as this handle has always seen it. That is EBUSY while any
 * handle could acquire the object, and EAGAIN if such a handle has been closed since this one was
 * opened. It needs UNLINK's permission, and is ENOENT if the object has no name any more.
 */
#define MONSYNC_IOC_UNLINK_UNCHANGED _IO(MONSYNC_IOC_TYPE, 0x1c)

/*
 * Returns another read-write handle of the object. The argument is 0 or, but for
 * a semaphore, MONSYNC_F_ANY_THREAD: holds taken through that handle belong to
 * the process, any of its threads may release them, and nothing nests.
 */
#define MONSYNC_IOC_REOPEN	_IO(MONSYNC_IOC_TYPE, 0x19)

/*
 * On a monitor. SIGNAL, BROADCAST and SIGNAL_LEAVE take the condition by value.
 *
 * After EINTR from WAIT or a Hoare SIGNAL, the caller is still queued. It
 * resumes by repeating the call, or gives up the condition with CANCEL_WAIT;
 * until one of them ends with another result, its other calls get EBUSY.
 * CANCEL_WAIT returns inside the monitor, with the result that the call had
 * reached, or else ECANCELED. With no interrupted call, it is EPERM.
 */
#define MONSYNC_IOC_LEAVE	 _IO(MONSYNC_IOC_TYPE, 0x20)
#define MONSYNC_IOC_WAIT	 _IOW(MONSYNC_IOC_TYPE, 0x21, struct monsync_ioc_wait)
#define MONSYNC_IOC_CANCEL_WAIT	 _IO(MONSYNC_IOC_TYPE, 0x22)
#define MONSYNC_IOC_SIGNAL	 _IO(MONSYNC_IOC_TYPE, 0x23)
#define MONSYNC_IOC_BROADCAST	 _IO(MONSYNC_IOC_TYPE, 0x24)
#define MONSYNC_IOC_SIGNAL_LEAVE _IO(MONSYNC_IOC_TYPE, 0x25)

/*
 * As WAIT, on a Mesa monitor, but the deadline covers getting back inside too.
 * ETIMEDOUT leaves the caller outside, and passes on a signal that it had been
 * sent. After EINTR, repeating it with a deadline of 0 gives up at once.
 */
#define MONSYNC_IOC_WAIT_OR_LEAVE _IOW(MONSYNC_IOC_TYPE, 0x26, struct monsync_ioc_wait)

/*
 * For the library. As WAIT, but after a broadcast the result can be
 * MONSYNC_RESULT_OUTSIDE, so that the waiters leave the kernel side by side. The
 * caller then enters through the word or, failing that, with REENTER, which is the
 * rest of the wait: it is never EDEADLK, and after EINTR it is resumed or cancelled.
 */
#define MONSYNC_IOC_WAIT_LOOSELY _IOW(MONSYNC_IOC_TYPE, 0x27, struct monsync_ioc_wait)
#define MONSYNC_IOC_REENTER	 _IO(MONSYNC_IOC_TYPE, 0x28)

#define MONSYNC_RESULT_OUTSIDE 2

/* For the library. Returns a descriptor of an unbounded queue's overflow file. */
#define MONSYNC_IOC_OVERFLOW	 _IO(MONSYNC_IOC_TYPE, 0x29)

/*
 * On a semaphore; both take the number of tokens by value.
 *
 * A semaphore also speaks the protocol of make's jobserver: read() borrows one
 * token, poll() tells when it would not block, and write() gives back one token
 * for each byte, out of those that the process borrowed through any handle that
 * it has read. To read, whoever opened the handle must have had write
 * permission (EACCES).
 */
#define MONSYNC_IOC_UP		_IO(MONSYNC_IOC_TYPE, 0x30)
#define MONSYNC_IOC_GIVE_BACK	_IO(MONSYNC_IOC_TYPE, 0x31)

/* On an rwlock or a set. */
#define MONSYNC_IOC_UNLOCK	_IO(MONSYNC_IOC_TYPE, 0x40)
#define MONSYNC_IOC_DOWNGRADE	_IO(MONSYNC_IOC_TYPE, 0x41)
#define MONSYNC_IOC_TRY_UPGRADE	_IO(MONSYNC_IOC_TYPE, 0x42)

/* On a set; a readable handle will do. */
#define MONSYNC_IOC_INCONSISTENT _IOWR(MONSYNC_IOC_TYPE, 0x43, struct monsync_ioc_inconsistent)

/*
 * For the library. In a set of monitors or semaphores, the count of an acquisition is the index,
 * and UNLOCK leaves a monitor or gives back a token. Monitor number i has the conditions from
 * i * MONSYNC_NR_CONDS on. The last three of these take the index by value.
 */
struct monsync_ioc_up {
	__u32 index, count, max, pad;
};

#define MONSYNC_IOC_SET_UP	 _IOW(MONSYNC_IOC_TYPE, 0x44, struct monsync_ioc_up)
#define MONSYNC_IOC_SET_VALUE	 _IO(MONSYNC_IOC_TYPE, 0x45)
#define MONSYNC_IOC_DISOWN	 _IO(MONSYNC_IOC_TYPE, 0x46)
#define MONSYNC_IOC_FORCE_UNLOCK _IO(MONSYNC_IOC_TYPE, 0x47)

/*
 * On the descriptor that REQUEST returns, which is readable once FINISH would
 * not say EAGAIN. FINISH is for the thread that asked (for a semaphore or with
 * MONSYNC_F_ANY_THREAD, any thread of its process) and CANCEL for any thread of
 * that process; others get EPERM. After either has succeeded, both are EALREADY.
 * The process's last close cancels too. If the handle was closed or the asker
 * ended, FINISH is EBADF.
 */
#define MONSYNC_IOC_FINISH	_IO(MONSYNC_IOC_TYPE, 0x50)
#define MONSYNC_IOC_CANCEL	_IO(MONSYNC_IOC_TYPE, 0x51)

#define MONSYNC_SHARE_LOOK	0
#define MONSYNC_SHARE_ADD	1
#define MONSYNC_SHARE_DROP	2
#define MONSYNC_SHARE_USE	3
#define MONSYNC_SHARE_PASS	4

/**
 * struct monsync_ioc_share - for the library: one pollable wait that stands for many waiters
 * @action: MONSYNC_SHARE_*, which monsync_request_share(3) describes
 * @signals: out: how many of the waiters have been signalled since the last call
 * @broadcast: out: the others have been woken too
 * @owner_died: out: and that was because an owner died
 */
struct monsync_ioc_share {
	__u32 action, signals, broadcast, owner_died;
};

#define MONSYNC_IOC_SHARE	_IOWR(MONSYNC_IOC_TYPE, 0x52, struct monsync_ioc_share)

/* Offsets for mmap(), which must be MAP_SHARED. */
#define MONSYNC_MAP_PAGE	0
#define MONSYNC_MAP_DATA	0x100000

/*
 * The shared page. Everything below is private to libmonsync, and may change
 * whenever MONSYNC_LAYOUT does. The library refuses a module with another number.
 *
 * While the word is open, it is the state of the object, and one
 * compare-and-swap both takes the object and names the taker:
 *
 *   monitor	VALUE is the id of the owner, or 0.
 *   rwlock	VALUE is the id of the writer, or with READING of one reader who
 *		has no seat. Each set seat is a reader.
 *   semaphore	VALUE is the free tokens. Each set seat has borrowed one.
 *
 * UNSEATED says that the module knows of more readers or borrowed tokens than
 * the word shows. While CLOSED is set, only the module changes the word, which
 * still shows a thread its own hold.
 *
 * The word of a peekable object always has PEEKABLE, a seat that is nobody's. So a
 * library that would not count in the page cannot take it, and asks the module. While
 * a Hoare monitor is being handed over, all the bits of VALUE are set, as in no id. So they
 * are in a set's monitor that has been disowned.
 *
 * The annex is mapped at INFO's annex_offset. For a set it is an array of words
 * as an rwlock has, one for each lock; the page's own word is unused, and a seat
 * is good for every lock. For a queue with slots it is a header, a record for each
 * slot, two rings and a tree. Otherwise it is the undo log, with room for
 * MONSYNC_UNDO_HEADER bytes more than undo_size. Those two are in the library's format.
 *
 * Once a process has closed its last descriptor of a handle, every 8 bytes of its
 * mappings of that handle's page and words read MONSYNC_WORD_REVOKED.
 */
#define MONSYNC_LAYOUT		3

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
#define MONSYNC_BELL_MESSAGE	0
#define MONSYNC_BELL_ROOM	1
#define MONSYNC_NR_BELLS	2

#define MONSYNC_BELL_WANTED	1U	/* somebody waits and has not been rung for, or is about to */
#define MONSYNC_BELL_HANDOFF	2U	/* only a thread that was woken may take the last one */
#define MONSYNC_BELL_WAITERS	4U	/* somebody waits, even if it has been rung for */
#define MONSYNC_BELL_STEP	8U

/**
 * struct monsync_ioc_listen - sleep until a bell is rung
 * @bell: MONSYNC_BELL_MESSAGE or MONSYNC_BELL_ROOM
 * @ticket: the bell's word in the page, as it was before the caller last looked
 * @deadline: as for ACQUIRE
 * @place: in and out: when the caller began to wait; 0 at first
 * @round: out: the upper half of the bell's @acks in the page
 *
 * The result 0 is a wake-up, which the caller has to acknowledge. EAGAIN says to look
 * again, since the ticket is old or the bell was rung for everybody.
 */
struct monsync_ioc_listen {
	__u32 bell;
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
#define MONSYNC_IOC_LISTEN	 _IOWR(MONSYNC_IOC_TYPE, 0x48, struct monsync_ioc_listen)
#define MONSYNC_IOC_RING_MESSAGE _IO(MONSYNC_IOC_TYPE, 0x49)
#define MONSYNC_IOC_RING_ROOM	 _IO(MONSYNC_IOC_TYPE, 0x4a)
#define MONSYNC_IOC_WHO		 _IO(MONSYNC_IOC_TYPE, 0x4c)

#define MONSYNC_RING_ALL	0xffffffffU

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

#define MONSYNC_NR_SEATS	30
#define MONSYNC_SEAT_SHIFT	32

#define MONSYNC_WORD_VALUE	0x000000007fffffffULL
#define MONSYNC_WORD_READING	0x0000000080000000ULL
#define MONSYNC_WORD_SEATS	0x3fffffff00000000ULL
#define MONSYNC_WORD_PEEKABLE	0x2000000000000000ULL
#define MONSYNC_WORD_UNSEATED	0x4000000000000000ULL
#define MONSYNC_WORD_CLOSED	0x8000000000000000ULL
#define MONSYNC_WORD_REVOKED	0xc000000080000000ULL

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
	__u32 alarms;
	__u32 repairing;
	__aligned_u64 ends;
	__u32 bells[MONSYNC_NR_BELLS];
	__aligned_u64 acks[MONSYNC_NR_BELLS];
	__aligned_u64 takes;
	__aligned_u64 grants;
	struct monsync_longest longest[2];
};

#endif /* _UAPI_LINUX_MONSYNC_H */
