// SPDX-License-Identifier: MIT
/* What is compared with what, and the most that our time over the peer's should be. */
#include "bench.h"

#define MIB (1L << 20)
#define GIB (1L << 30)

#define SAME(work, size, ours, peer) { &work, &ours, size }, { { &work, &peer, size } }
#define EITHER(work, ours, a, b) { &work, &ours, 0 }, { { &work, &a, 0 }, { &work, &b, 0 } }

const struct row rows[] = {
	{ "enter", "enter/leave", "robust mutex", 0.6, 1,
	  { &loop_enter, &our_mesa, 0 }, { { &loop_mutex, &robust_mutex, 0 } } },
	{ "swaps", "enter/leave", "two bare compare-and-swaps", 2.0, 1,
	  { &loop_enter, &our_mesa, 0 }, { { &loop_swaps, &no_lock, 0 } } },
	{ "calls", "enter/leave", "the same, each behind a call", 2.0, 1,
	  { &loop_enter, &our_mesa, 0 }, { { &loop_called_swaps, &no_lock, 0 } } },
	{ "read", "read lock/unlock", "pthread rwlock", 1.0, 1,
	  { &loop_read, &our_rwlock, 0 }, { { &loop_rdlock, &default_rwlock, 0 } } },
	{ "write", "write lock/unlock", "pthread rwlock", 0.8, 1,
	  { &loop_write, &our_rwlock, 0 }, { { &loop_wrlock, &default_rwlock, 0 } } },
	{ "borrow", "borrow/give back", "POSIX semaphore", 1.0, 1,
	  { &loop_borrow, &our_sem, 0 }, { { &loop_sem, &posix_sem, 0 } } },
	{ "down", "down/up", "POSIX semaphore", 1.0, 1,
	  { &loop_down, &our_sem, 0 }, { { &loop_sem, &posix_sem, 0 } } },
	{ "ioctls", "ioctls alone", "faster of flock and SysV", 0.8, 1,
	  EITHER(sections, our_ioctls, file_lock, sysv_sem) },
	{ "empty4", "monitor, 4 processes, empty", "robust mutex", 0.6, 4,
	  SAME(sections, 0, our_mesa, robust_mutex) },
	{ "empty16", "monitor, 16 processes, empty", "robust mutex", 0.6, 16,
	  SAME(sections, 0, our_mesa, robust_mutex) },
	{ "work4", "monitor, 4 processes, real work", "robust mutex", 1.0, 4,
	  SAME(sections, REAL_WORK, our_mesa, robust_mutex) },
	{ "work16", "monitor, 16 processes, real work", "robust mutex", 1.0, 16,
	  SAME(sections, REAL_WORK, our_mesa, robust_mutex) },
	{ "rwlock", "rwlock, 4 processes, 5% writes", "pthread rwlock, writers first", 1.0, 4,
	  SAME(mostly_reads, 0, our_rwlock, writers_rwlock) },
	{ "pingpong", "condition ping-pong", "pthread condvar", 0.8, 2,
	  EITHER(ping_pong, our_mesa, plain_mutex, plain_mutex_late) },
	{ "buffer", "bounded buffer, 4 and 4", "robust mutex and condvars", 0.7, 8,
	  EITHER(buffer, our_mesa, robust_mutex, robust_mutex_late) },
	{ "broadcast", "broadcast to 64", "pthread condvar", 0.7, 65,
	  EITHER(broadcasts, our_mesa, plain_mutex, plain_mutex_late) },
	{ "hoare", "Hoare ping-pong", "Hoare from POSIX semaphores", 0.7, 2,
	  SAME(ping_pong, 0, our_hoare, hoare_from_sems) },
	{ "fifo", "FIFO monitor, 4 processes", "SysV with SEM_UNDO", 1.0, 4,
	  SAME(sections, 0, our_fifo, sysv_sem) },
	{ "kill-small", "SIGKILL to next owner, 1 MiB", "robust mutex", 2.0, 1,
	  SAME(recovery, MIB, our_mesa, robust_mutex) },
	{ "kill-large", "SIGKILL to next owner, 1 GiB", "robust mutex", 2.0, 1,
	  SAME(recovery, GIB, our_mesa, robust_mutex) },
	{ "objects", "an object's life among 10,000", "among 1,000", 1.25, 1,
	  { &among_objects, &no_lock, 10000 }, { { &among_objects, &no_lock, 1000 } } },
	{ "waiters", "serve and requeue among 1,000", "among 100", 1.25, 1,
	  { &among_waiters, &our_sem, 1000 }, { { &among_waiters, &our_sem, 100 } } },
	{ }
};
