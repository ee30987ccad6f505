// SPDX-License-Identifier: MIT
/* What is compared with what, and the most that our time over the peer's should be. */
#include "bench.h"

#define MIB (1L << 20)
#define GIB (1L << 30)

#define ALWAYS(target) { target, target, target }

/* The sides of a row in which both run one workload. */
#define AGAINST(workload, size, our, peer) \
	.ours = { &(workload), &(our), size }, .peers = { { &(workload), &(peer), size } }
#define AGAINST_TWO(workload, size, our, one, other) \
	.ours = { &(workload), &(our), size }, \
	.peers = { { &(workload), &(one), size }, { &(workload), &(other), size } }

/* The sides of a row that compares monsync with itself, at two sizes. */
#define SCALING(workload, lock, large, small) \
	.ours = { &(workload), &(lock), large }, .peers = { { &(workload), &(lock), small } }

#define LOOPS(our_loop, our, peer_loop, peer) \
	.ours = { &(our_loop), &(our), 0 }, .peers = { { &(peer_loop), &(peer), 0 } }

const struct row uncontended_rows[] = {
	{ "enter", "enter/leave", "robust mutex", { 0.8 }, 1,
	  LOOPS(loop_enter, our_mesa, loop_mutex, robust_mutex) },
	{ "swaps", "enter/leave", "two bare compare-and-swaps", { 2.0 }, 1,
	  LOOPS(loop_enter, our_mesa, loop_swaps, no_lock) },
	{ "calls", "enter/leave", "the same, each behind a call", { 2.0 }, 1,
	  LOOPS(loop_enter, our_mesa, loop_called_swaps, no_lock) },
	{ "read", "read lock/unlock", "pthread rwlock", { 1.0 }, 1,
	  LOOPS(loop_read, our_rwlock, loop_rdlock, default_rwlock) },
	{ "write", "write lock/unlock", "pthread rwlock", { 0.8 }, 1,
	  LOOPS(loop_write, our_rwlock, loop_wrlock, default_rwlock) },
	{ "borrow", "borrow/give back", "POSIX semaphore", { 1.0 }, 1,
	  LOOPS(loop_borrow, our_sem, loop_sem, posix_sem) },
	{ "down", "down/up", "POSIX semaphore", { 1.0 }, 1,
	  LOOPS(loop_down, our_sem, loop_sem, posix_sem) },
	{ "ioctls", "ioctls alone", "faster of flock and SysV", { 0.8 }, 1,
	  AGAINST_TWO(sections, 0, our_ioctls, file_lock, sysv_sem), .needs_module = true },
	{ }
};

const struct row contended_rows[] = {
	{ "empty4", "monitor, 4 processes, empty", "robust mutex", ALWAYS(1.0), 4,
	  AGAINST(sections, 0, our_mesa, robust_mutex) },
	{ "empty16", "monitor, 16 processes, empty", "robust mutex", ALWAYS(1.0), 16,
	  AGAINST(sections, 0, our_mesa, robust_mutex) },
	{ "work4", "monitor, 4 processes, real work", "robust mutex", ALWAYS(1.0), 4,
	  AGAINST(sections, REAL_WORK, our_mesa, robust_mutex), .waits = true },
	{ "work16", "monitor, 16 processes, real work", "robust mutex", ALWAYS(1.0), 16,
	  AGAINST(sections, REAL_WORK, our_mesa, robust_mutex), .waits = true },
	{ "rwlock", "rwlock, 4 processes, 5% writes", "pthread, writers first", ALWAYS(1.0), 4,
	  AGAINST(mostly_reads, 0, our_rwlock, writers_rwlock), .waits = true },
	{ "rwlock64", "rwlock, 64 processes, 5% writes", "pthread, writers first", ALWAYS(1.0), 64,
	  AGAINST(mostly_reads, 0, our_rwlock, writers_rwlock), .waits = true },
	{ "pingpong", "condition ping-pong", "pthread condvar", { 0.3, 1.0, 1.0 }, 2,
	  AGAINST_TWO(ping_pong, 0, our_mesa, plain_mutex, plain_mutex_late) },
	{ "buffer", "bounded buffer, 4 and 4", "robust mutex, condvars", ALWAYS(0.7), 8,
	  AGAINST_TWO(buffer, 0, our_mesa, robust_mutex, robust_mutex_late), .waits = true },
	{ "items", "the same, with work for each item", "robust mutex, condvars", ALWAYS(1.0), 8,
	  AGAINST_TWO(buffer, ITEM_WORK, our_mesa, robust_mutex, robust_mutex_late) },
	{ "semaphores", "buffer from semaphores, 4 and 4", "POSIX semaphores", ALWAYS(0.8), 8,
	  AGAINST(sem_buffer, 0, our_sems, posix_sems), .waits = true },
	{ "broadcast", "broadcast to 64", "pthread condvar", ALWAYS(1.0), 65,
	  AGAINST_TWO(broadcasts, 0, our_mesa, plain_mutex, plain_mutex_late) },
	{ "barrier", "barrier of 24", "pthread condvar", ALWAYS(1.0), 24,
	  AGAINST_TWO(barrier, 0, our_mesa, plain_mutex, plain_mutex_late) },
	{ "hoare", "Hoare ping-pong", "Hoare from POSIX semaphores", ALWAYS(1.0), 2,
	  AGAINST(ping_pong, 0, our_hoare, hoare_from_sems) },
	{ "fifo", "FIFO monitor, 4 processes", "SysV with SEM_UNDO", ALWAYS(1.0), 4,
	  AGAINST(sections, 0, our_fifo, sysv_sem) },
	{ }
};

const struct row other_rows[] = {
	{ "kill-small", "SIGKILL to next owner, 1 MiB", "robust mutex", { 2.0 }, 1,
	  AGAINST(recovery, MIB, our_mesa, robust_mutex) },
	{ "kill-large", "SIGKILL to next owner, 1 GiB", "robust mutex", { 2.0 }, 1,
	  AGAINST(recovery, GIB, our_mesa, robust_mutex) },
	{ "objects", "an object's life among 10,000", "among 1,000", { 1.25 }, 1,
	  SCALING(among_objects, no_lock, 10000, 1000) },
	{ "waiters", "serve and requeue among 1,000", "among 100", { 1.25 }, 1,
	  SCALING(among_waiters, our_sem, 1000, 100) },
	{ }
};
