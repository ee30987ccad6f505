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
 * - INFO works on any handle, those that only report need a readable one, and
 *   the rest need one that is open for reading and writing (EBADF).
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
#define MONSYNC_SLOTS_MAX	0x1000000U	/* slots in a queue */
#define MONSYNC_MESSAGE_MAX	0x7fffffffU	/* bytes in a slot */
#define MONSYNC_NR_POLLED_WAITS	4096	/* pollable waits on one monitor or barrier */
#define MONSYNC_NR_MEMBERS	4096	/* of one object, enrolled and lost together */
#define MONSYNC_PARTIES_MAX	0x1000000U	/* of a barrier */

#define MONSYNC_RESULT_OWNER_DIED 1
#define MONSYNC_RESULT_LAST	  2	/* the caller has completed a barrier's round */

#define MONSYNC_KIND_MONITOR	1
#define MONSYNC_KIND_SEM	2
#define MONSYNC_KIND_RWLOCK	3
#define MONSYNC_KIND_SET	4
#define MONSYNC_KIND_SLOTS	5
#define MONSYNC_KIND_BARRIER	6

#define MONSYNC_F_TEMPORARY	 (1U << 2)	/* unlink when the last handle goes */
#define MONSYNC_F_FIFO		 (1U << 3)	/* nobody overtakes a waiter */
#define MONSYNC_F_HOARE		 (1U << 4)	/* monitor */
#define MONSYNC_F_RECURSIVE	 (1U << 5)	/* monitor */
#define MONSYNC_F_PREFER_READERS (1U << 6)	/* rwlock, set; excludes FIFO and PREFER_WRITERS */
#define MONSYNC_F_PREFER_WRITERS (1U << 7)	/* rwlock, set; excludes FIFO */
#define MONSYNC_F_PRIORITY	 (1U << 9)	/* real-time order and inheritance */
#define MONSYNC_F_ANY_THREAD	 (1U << 10)	/* only on a handle made by REOPEN */
#define MONSYNC_F_QUEUE		 (1U << 11)	/* monitor: its data is the library's queue */
#define MONSYNC_F_PEEKABLE	 (1U << 12)	/* monitor or rwlock with data: allow optimistic reads */
#define MONSYNC_F_POPULATE	 (1U << 13)	/* allocate the data's memory at creation, or ENOMEM */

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
 * @value: a semaphore's initial number of tokens
 * @max: a semaphore's maximum number of tokens; 0 means MONSYNC_TOKENS_MAX
 * @pad: zero
 * @data_size: bytes of zeroed data to carry
 * @existing: out, with EEXIST only: the id of the object that has the name
 * @undo_size: bytes of undo log for a monitor, an rwlock, or each lock of a set
 * @count: a set's locks, 1 to MONSYNC_SET_MAX; a queue's slots, 1 to MONSYNC_SLOTS_MAX; or a
 *	barrier's parties, 1 to MONSYNC_PARTIES_MAX
 * @pad2: the same as @message_size
 * @message_size: the bytes in a slot, 1 to MONSYNC_MESSAGE_MAX. The slots are the queue's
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
 * @max: a semaphore's maximum number of tokens, else 0
 * @page_version: for the library: MONSYNC_LAYOUT
 * @data_size: bytes of data, to be mapped at MONSYNC_MAP_DATA
 * @id: unique among all objects since the module was loaded
 * @undo_size: bytes of undo log
 * @annex_offset: where to map the annex; 0 if there is none
 * @count: a set's locks, a queue's slots or a barrier's parties, else 0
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
 * @place: 0 in a new call. When a signal interrupts the call, the module stores
 *	the caller's arrival time here, so that the restarted call keeps its
 *	position in the queue. A call that ends in any other way leaves 0.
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
 * The owner of a Mesa monitor may instead give MONSYNC_OP_WAIT, with a condition as @count. The
 * request joins the condition's queue. It neither leaves nor enters the monitor, and only reports
 * that it was signalled. FINISH then returns 0, or 1 if an owner's death ended the wait. Until
 * FINISH, a cancel or a death passes the signal on. More than MONSYNC_NR_POLLED_WAITS at once is
 * ENOSPC. For a caller that is not the owner, MONSYNC_OP_WAIT is EINVAL.
 *
 * On a barrier, MONSYNC_OP_WAIT with a @count of 0 enrolls the process, and arrives as one party.
 * FINISH returns 0 or MONSYNC_RESULT_LAST once the round is complete. CANCEL withdraws the party, or
 * is EBUSY if the round has ended. If a member is lost, FINISH gives ECONNRESET for either kind of wait.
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
 * @value: out: a semaphore's free tokens, or the parties that wait at a barrier
 * @consistent: out: 0 from an owner's death until MARK_CONSISTENT, else 1; for a
 *	set, 1 if every lock is
 * @contended: out: acquisitions that had to queue
 * @deaths: out: holders and Hoare signallers that ended without a release
 * @deadlocks: out: broken cycles that this object was part of
 * @held_ns: out: its exclusive holder has had it for at least this long; else 0
 * @nr_members: out: the members that are enrolled
 * @nr_lost: out: the members that are lost
 * @owed: out: borrowed tokens that a semaphore will remove when they come back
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
	__u32 nr_members;
	__u32 nr_lost;
	__aligned_u64 owed;
	__aligned_u64 reserved;
};

#define MONSYNC_ROLE_PRODUCER	1
#define MONSYNC_ROLE_CONSUMER	2

/**
 * struct monsync_ioc_member - a process that has enrolled
 * @number: the result of its ENROLL
 * @pid: in the caller's PID namespace, or 0 if it is outside
 * @role: MONSYNC_ROLE_* on a queue, else 0
 * @lost: 1 if it has ended or closed the handle without RESIGN, else 0
 * @status: what wait() reports for a lost member that has ended, else -1
 * @reserved: zero
 */
struct monsync_ioc_member {
	__u32 number;
	__s32 pid;
	__u32 role;
	__u32 lost;
	__s32 status;
	__u32 reserved[3];
};

/**
 * struct monsync_ioc_members - a list of members, lowest number first
 * @list: address of an array, which gets as many as fit: of __u32 numbers for LOST, and of struct
 *	monsync_ioc_member for MEMBERS
 * @capacity: the array's length
 * @count: out: how many there are, which can be more than @capacity
 */
struct monsync_ioc_members {
	__aligned_u64 list;
	__u32 capacity;
	__u32 count;
};

/**
 * struct monsync_ioc_inconsistent - the locks of a set whose writers have died
 * @indexes: address of an array of __u32, which gets as many indexes as fit, lowest first
 * @capacity: the array's length
 * @count: out: the number of inconsistent locks, which can be more than @capacity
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
#define MONSYNC_IOC_ACQUIRE	_IOWR(MONSYNC_IOC_TYPE, 0x14, struct monsync_ioc_acquire)
#define MONSYNC_IOC_ANY		_IOWR(MONSYNC_IOC_TYPE, 0x15, struct monsync_ioc_many)
#define MONSYNC_IOC_ALL		_IOWR(MONSYNC_IOC_TYPE, 0x16, struct monsync_ioc_many)
#define MONSYNC_IOC_REQUEST	_IOW(MONSYNC_IOC_TYPE, 0x17, struct monsync_ioc_request)

/* On a monitor, an rwlock or a set, by the exclusive holder. */
#define MONSYNC_IOC_MARK_CONSISTENT _IO(MONSYNC_IOC_TYPE, 0x18)

/*
 * Unlinks this handle's object, provided that nobody can have used it since the handle was opened.
 * The result is EBUSY while any handle could acquire the object, and EAGAIN if such a handle has
 * been closed since this one was opened. It needs UNLINK's permission, and is ENOENT if the object
 * has no name any more.
 */
#define MONSYNC_IOC_UNLINK_UNCHANGED _IO(MONSYNC_IOC_TYPE, 0x1c)

/*
 * Returns another read-write handle of the object. The argument is 0 or MONSYNC_F_ANY_THREAD, which
 * a semaphore or a barrier does not allow. With that flag, holds taken through the new handle belong to the
 * process, any of its threads may release them, and nothing nests.
 */
#define MONSYNC_IOC_REOPEN	_IO(MONSYNC_IOC_TYPE, 0x19)

/*
 * On a monitor. SIGNAL, BROADCAST and SIGNAL_LEAVE take the condition by value.
 *
 * After EINTR from WAIT or a Hoare SIGNAL, the caller is still queued. It resumes by repeating the
 * call, or gives up the condition with CANCEL_WAIT. Its other calls get EBUSY until one of those
 * two has returned something other than EINTR. CANCEL_WAIT returns inside the monitor, with the
 * result that the call had reached, or else ECANCELED. With no interrupted call, it is EPERM.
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
 * On a semaphore; each takes the number of tokens by value. REDUCE removes tokens: free ones at
 * once, and borrowed ones as they come back. It is EINVAL if there are too few of both together.
 *
 * A semaphore also speaks the protocol of make's jobserver: read() borrows one
 * token, poll() tells when it would not block, and write() gives back one token
 * for each byte, out of those that the process borrowed through any handle that
 * it has read. To read, whoever opened the handle must have had write
 * permission (EACCES).
 */
#define MONSYNC_IOC_UP		_IO(MONSYNC_IOC_TYPE, 0x30)
#define MONSYNC_IOC_GIVE_BACK	_IO(MONSYNC_IOC_TYPE, 0x31)
#define MONSYNC_IOC_REDUCE	_IO(MONSYNC_IOC_TYPE, 0x33)

/* On an rwlock or a set. */
#define MONSYNC_IOC_UNLOCK	_IO(MONSYNC_IOC_TYPE, 0x40)
#define MONSYNC_IOC_DOWNGRADE	_IO(MONSYNC_IOC_TYPE, 0x41)
#define MONSYNC_IOC_TRY_UPGRADE	_IO(MONSYNC_IOC_TYPE, 0x42)

/* On a set; a readable handle will do. */
#define MONSYNC_IOC_INCONSISTENT _IOWR(MONSYNC_IOC_TYPE, 0x43, struct monsync_ioc_inconsistent)

/*
 * On the descriptor that REQUEST returns, which is readable once FINISH would not say EAGAIN.
 * FINISH is for the thread that asked (for a semaphore or with MONSYNC_F_ANY_THREAD, any thread of
 * its process) and CANCEL for any thread of that process; others get EPERM. After either has
 * succeeded, both are EALREADY. The process's last close cancels too. If the handle was closed or
 * the requester has ended, FINISH is EBADF.
 */
#define MONSYNC_IOC_FINISH	_IO(MONSYNC_IOC_TYPE, 0x50)
#define MONSYNC_IOC_CANCEL	_IO(MONSYNC_IOC_TYPE, 0x51)

/*
 * On a monitor, a barrier or a queue. ENROLL takes the role by value, and returns the lowest free
 * number; more than MONSYNC_NR_MEMBERS is ENOSPC. RESIGN is EPERM for a process that is no member.
 * FORGET takes the number of a lost member by value, and is ENOENT if there is none. While a monitor
 * has a lost member, WAIT gives ECONNRESET, inside the monitor.
 */
#define MONSYNC_IOC_ENROLL	_IO(MONSYNC_IOC_TYPE, 0x60)
#define MONSYNC_IOC_RESIGN	_IO(MONSYNC_IOC_TYPE, 0x61)
#define MONSYNC_IOC_FORGET	_IO(MONSYNC_IOC_TYPE, 0x62)
#define MONSYNC_IOC_LOST	_IOWR(MONSYNC_IOC_TYPE, 0x63, struct monsync_ioc_members)
#define MONSYNC_IOC_MEMBERS	_IOWR(MONSYNC_IOC_TYPE, 0x64, struct monsync_ioc_members)

/* On a barrier. Forgets every lost member, which starts a new round if there was any. */
#define MONSYNC_IOC_RESET	_IO(MONSYNC_IOC_TYPE, 0x65)

/* Offsets for mmap(), which must be MAP_SHARED. What the page holds is private to the library. */
#define MONSYNC_MAP_PAGE	0
#define MONSYNC_MAP_DATA	0x100000

#endif /* _UAPI_LINUX_MONSYNC_H */
