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

/* For one size of message and number of workers. The targets are for two idle CPUs. */
#define COPIED(key, words, size, workers, target, on_metal) \
	{ "slots-" key, "slots, put and get, " words, "faster of mq and socket", \
	  { target, NO_TARGET, NO_TARGET }, workers, .on_hardware = on_metal, \
	  AGAINST_TWO(messages, size, our_slots, posix_queue, packet_socket) }
#define IN_PLACE(key, words, size, workers, target) \
	{ "place-" key, "slots, in place, " words, "faster of mq and socket", \
	  { target, NO_TARGET, NO_TARGET }, workers, .on_hardware = NO_TARGET, \
	  AGAINST_TWO(messages, size, our_slots_in_place, posix_queue, packet_socket) }
#define BOOST(key, words, size, workers) \
	{ "boost-" key, "slots, put and get, " words, "Boost.Interprocess", ALWAYS(NO_TARGET), \
	  workers, .on_hardware = NO_TARGET, .slow = true, \
	  AGAINST(messages_with_boost, size, our_slots, boost_queue) }

#define LOOPS(our_loop, our, peer_loop, peer) \
	.ours = { &(our_loop), &(our), 0 }, .peers = { { &(peer_loop), &(peer), 0 } }

#define AMONG(clients, our_loop, peer_loop) \
	.ours = { &(our_loop), &our_crowded, clients }, .peers = { { &(peer_loop), &default_rwlock, 0 } }

#define SIZED(our_work, peer_work, size) \
	.ours = { &(our_work), &no_lock, size }, .peers = { { &(peer_work), &no_lock, size } }

static const struct row uncontended_rows[] = {
	{ "enter", "enter/leave", "robust mutex", { 0.8 }, 1,
	  LOOPS(loop_enter, our_mesa, loop_mutex, robust_mutex) },
	{ "swaps", "enter/leave", "two bare compare-and-swaps", { 2.0 }, 1,
	  LOOPS(loop_enter, our_mesa, loop_swaps, no_lock) },
	{ "read", "read lock/unlock", "pthread rwlock", { 0.9 }, 1,
	  LOOPS(loop_read, our_rwlock, loop_rdlock, default_rwlock) },
	{ "read2", "2 processes read", "pthread rwlock", { 0.25 }, 2,
	  LOOPS(loop_read, our_rwlock, loop_rdlock, default_rwlock) },
	{ "read-crowd", "the same, among 4,096 clients", "pthread rwlock", { 0.25 }, 2,
	  AMONG(4094, loop_read, loop_rdlock), .slow = true },
	{ "read-nested", "the same, two levels deep", "pthread rwlock", { 0.25 }, 2,
	  LOOPS(loop_nested, our_rwlock, loop_nested_rdlock, default_rwlock) },
	{ "read-any", "the same, with MONSYNC_ANY_THREAD", "pthread rwlock", { 0.25 }, 2,
	  LOOPS(loop_read, our_any_thread, loop_rdlock, default_rwlock) },
	{ "read-set", "the same, on one lock of a set", "pthread rwlock", { 0.25 }, 2,
	  LOOPS(loop_same_read, our_set, loop_rdlock, default_rwlock) },
	{ "writes5", "2 processes, 5% writes", "pthread rwlock", { 0.25 }, 2,
	  AMONG(0, few_writes, few_wrlocks) },
	{ "writes5-crowd", "the same, among 256 clients", "pthread rwlock", { 0.25 }, 2,
	  AMONG(254, few_writes, few_wrlocks) },
	{ "writes5-throng", "the same, among 4,096 clients", "pthread rwlock", { 0.25 }, 2,
	  AMONG(4094, few_writes, few_wrlocks), .slow = true },
	{ "writes50", "2 processes, 50% writes", "pthread rwlock", { 0.6 }, 2,
	  AMONG(0, half_writes, half_wrlocks) },
	{ "write", "write lock/unlock, with 512 idle clients", "pthread rwlock", { 0.65 }, 1,
	  AMONG(512, loop_write, loop_wrlock) },
	{ "borrow", "borrow/give back", "POSIX semaphore", { 1.0 }, 1,
	  LOOPS(loop_borrow, our_sem, loop_sem, posix_sem) },
	{ "down", "down/up", "POSIX semaphore", { 1.0 }, 1,
	  LOOPS(loop_down, our_sem, loop_sem, posix_sem) },
	{ "rollback", "enter, save and change 64 bytes, leave", "enter/leave", { 2.0 }, 1,
	  LOOPS(loop_save, our_logged, loop_enter, our_mesa) },
	{ "set-rollback", "a set's write lock, save and change 64 bytes, unlock", "with no log", { 2.0 }, 1,
	  LOOPS(loop_set_save, our_logged_set, loop_set_write, our_set) },
	{ "set-read", "a set's read lock/unlock", "pthread rwlock", { 0.9 }, 1,
	  LOOPS(loop_set_read, our_set, loop_rdlock, default_rwlock) },
	{ "set-write", "a set's write lock/unlock", "pthread rwlock", { 0.65 }, 1,
	  LOOPS(loop_set_write, our_set, loop_wrlock, default_rwlock) },
	{ "set-threads", "256 threads read different locks", "pthread rwlocks", { 1.0 }, 256,
	  LOOPS(threads_set_read, our_set, threads_rdlock, rwlock_array) },
	{ "peek-pthread", "2 processes peek at 64 bytes", "pthread rwlock, and a copy", { 0.1 }, 2,
	  AGAINST(reads, 64, our_peeks, pthread_copies) },
	{ "peek-seqlock", "2 processes peek at 64 bytes", "bare seqlock", { 1.5 }, 2,
	  AGAINST(reads, 64, our_peeks, bare_seqlock) },
	{ "peek-cores", "2 processes peek at 64 bytes", "1 process", { 1 / 1.8 }, 2,
	  .ours = { &reads, &our_peeks, 64 }, .peers = { { &lone_reads, &our_peeks, 64 } } },
	{ "peek-enter", "enter/leave, peekable", "not peekable", { 1.15 }, 1,
	  LOOPS(loop_enter, our_peekable_monitor, loop_enter, our_mesa) },
	{ "peek-write", "write lock/unlock, peekable", "not peekable", { 1.15 }, 1,
	  LOOPS(loop_write, our_peeks, loop_write, our_rwlock) },
	{ "ioctls", "ioctls alone", "faster of flock and SysV", { 0.8 }, 1,
	  AGAINST_TWO(sections, 0, our_ioctls, file_lock, sysv_sem), .needs_module = true },
	{ }
};

static const struct row contended_rows[] = {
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
	{ "rwlock64", "rwlock, 64 processes, 5% writes", "pthread, writers first", ALWAYS(0.33), 64,
	  AGAINST(mostly_reads, 0, our_rwlock, writers_rwlock), .waits = true, .least_share = 20 },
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
	{ "barrier2", "barrier of 2", "pthread barrier", { 0.5, NO_TARGET, NO_TARGET }, 2, .on_hardware = 0.5,
	  AGAINST(meetings, 2, our_barrier, pthread_barrier) },
	{ "barrier24", "barrier of 24", "pthread barrier", ALWAYS(1.0), 24,
	  AGAINST(meetings, 24, our_barrier, pthread_barrier) },
	{ "barrier240", "barrier of 240", "pthread barrier", { 1.0 }, 240, .slow = true,
	  AGAINST(meetings, 240, our_barrier, pthread_barrier) },
	{ "barrier", "24 meet in a monitor", "pthread condvar", ALWAYS(1.0), 24,
	  AGAINST_TWO(barrier, 0, our_mesa, plain_mutex, plain_mutex_late) },
	{ "hoare", "Hoare ping-pong", "Hoare from POSIX semaphores", ALWAYS(1.0), 2,
	  AGAINST(ping_pong, 0, our_hoare, hoare_from_sems) },
	{ "fifo", "FIFO monitor, 4 processes", "SysV with SEM_UNDO", ALWAYS(1.0), 4,
	  AGAINST(sections, 0, our_fifo, sysv_sem) },
	{ "queue-small1", "byte queue, 64 bytes, 1 to 1", "faster of mq and socket", { 0.5, 0.5 }, 2,
	  AGAINST_TWO(messages, 64, our_queue, posix_queue, packet_socket) },
	{ "queue-small4", "byte queue, 64 bytes, 4 to 4", "faster of mq and socket", { 0.5, 0.5 }, 8,
	  AGAINST_TWO(messages, 64, our_queue, posix_queue, packet_socket) },
	{ "queue-large1", "byte queue, 4 KiB, 1 to 1", "faster of mq and socket", { 0.5, 0.5 }, 2,
	  AGAINST_TWO(messages, 4096, our_queue, posix_queue, packet_socket) },
	{ "queue-large4", "byte queue, 4 KiB, 4 to 4", "faster of mq and socket", { 0.5, 0.5 }, 8,
	  AGAINST_TWO(messages, 4096, our_queue, posix_queue, packet_socket) },
	COPIED("small1", "64 bytes, 1 to 1", 64, 2, 0.4, 0.15),
	COPIED("small4", "64 bytes, 4 to 4", 64, 8, 0.4, 0.15),
	COPIED("large1", "4 KiB, 1 to 1", 4096, 2, 0.7, 0.25),
	COPIED("large4", "4 KiB, 4 to 4", 4096, 8, 0.7, 0.25),
	COPIED("huge1", "64 KiB, 1 to 1", 65536, 2, 0.85, 0.35),
	COPIED("huge4", "64 KiB, 4 to 4", 65536, 8, 0.85, 0.35),
	IN_PLACE("small1", "64 bytes, 1 to 1", 64, 2, 0.4),
	IN_PLACE("small4", "64 bytes, 4 to 4", 64, 8, 0.4),
	IN_PLACE("large1", "4 KiB, 1 to 1", 4096, 2, 0.15),
	IN_PLACE("large4", "4 KiB, 4 to 4", 4096, 8, 0.15),
	IN_PLACE("huge1", "64 KiB, 1 to 1", 65536, 2, 0.05),
	IN_PLACE("huge4", "64 KiB, 4 to 4", 65536, 8, 0.05),
	BOOST("small1", "64 bytes, 1 to 1", 64, 2),
	BOOST("small4", "64 bytes, 4 to 4", 64, 8),
	BOOST("large1", "4 KiB, 1 to 1", 4096, 2),
	BOOST("large4", "4 KiB, 4 to 4", 4096, 8),
	BOOST("huge1", "64 KiB, 1 to 1", 65536, 2),
	BOOST("huge4", "64 KiB, 4 to 4", 65536, 8),
	{ "reply", "slots, a request and its reply", "socket pair", { 0.2, NO_TARGET, NO_TARGET }, 2,
	  AGAINST(round_trips, 64, our_slots, packet_socket), .on_hardware = 0.2 },
	{ "latest-pthread", "3 peek at 64 bytes, 1 writes", "pthread, writers first", ALWAYS(1.0), 4,
	  AGAINST(reads_beside_a_writer, 64, our_peeks, pthread_copies) },
	{ "latest-small", "3 peek at 64 bytes, 1 writes", "our read lock", ALWAYS(NO_TARGET), 4,
	  AGAINST(reads_beside_a_writer, 64, our_peeks, our_copies), .slow = true },
	{ "latest-large", "3 peek at 4 KiB, 1 writes", "our read lock", ALWAYS(NO_TARGET), 4,
	  AGAINST(reads_beside_a_writer, 4096, our_peeks, our_copies), .slow = true },
	{ "latest-huge", "3 peek at 64 KiB, 1 writes", "our read lock", ALWAYS(NO_TARGET), 4,
	  AGAINST(reads_beside_a_writer, 65536, our_peeks, our_copies), .slow = true },
	{ "hash", "hash table, 8 processes, 10% writes", "pthread rwlocks", { 1.0, 1.0 }, 8,
	  AGAINST(hash_table, 0, our_set, rwlock_array), .on_hardware = 1.0 },
	{ "hash-fcntl", "hash table, 8 processes, 10% writes", "fcntl ranges", { 0.2, 0.2 }, 8,
	  AGAINST(hash_table, 0, our_set, file_ranges) },
	{ "command-run", "monsync run true", "flock", { NO_TARGET }, 1,
	  SIZED(our_run, flock_run, 1), .slow = true, .when_counted = 1.3 },
	{ "command-list", "monsync work -, for each of 100 jobs", "xargs -n1", { NO_TARGET }, 1,
	  SIZED(our_list, xargs_list, 100), .slow = true, .when_counted = 1.3 },
	{ "command-queue", "monsync work on a queue, for each of 100 jobs", "xargs -n1", { NO_TARGET }, 1,
	  SIZED(our_jobs, xargs_list, 100), .slow = true, .when_counted = 1.3 },
	{ }
};

static const struct row other_rows[] = {
	{ "kill-small", "SIGKILL to next owner, 1 MiB", "robust mutex", { 2.0 }, 1,
	  AGAINST(recovery, MIB, our_mesa, robust_mutex) },
	{ "kill-large", "SIGKILL to next owner, 1 GiB", "robust mutex", { 2.0 }, 1,
	  AGAINST(recovery, GIB, our_mesa, robust_mutex), .slow = true },
	{ "kill-set", "SIGKILL to next owner, 100,000 locks", "holding one rwlock", { 2.0 }, 1,
	  AGAINST(recovery, MIB, our_hoard, our_rwlock) },
	{ "inversion", "wait for a 5 ms hold, under inversion", "robust PI mutex", { 1.2 }, 1,
	  AGAINST(inversion, 0, our_priority, inheriting_mutex) },
	{ "fork-loaded", "fork, exec and exit, module loaded", "not loaded", { 1.1 }, 1,
	  SCALING(process_lives, our_mesa, LOADED, UNLOADED) },
	{ "fork-used", "the same, while others use it", "not loaded", { 1.1 }, 1,
	  SCALING(process_lives, our_mesa, IN_USE, UNLOADED) },
	{ "locks", "a request among a million locks", "among 100,000", { 1.25 }, 1,
	  SCALING(among_locks, our_set, 1000000, 100000) },
	{ "objects", "an object's life among 10,000", "among 1,000", { 1.25 }, 1,
	  SCALING(among_objects, no_lock, 10000, 1000), .slow = true },
	{ "waiters", "serve and requeue among 1,000", "among 100", { 1.25 }, 1,
	  SCALING(among_waiters, our_sem, 1000, 100) },
	{ "among-empty", "a message among 100,000 slots, nearly empty", "among 1,000", { 1.25 }, 1,
	  SCALING(among_empty, no_lock, 100000, 1000), .slow = true },
	{ "among-full", "the same, nearly full", "among 1,000", { 1.25 }, 1,
	  SCALING(among_full, no_lock, 100000, 1000), .slow = true },
	{ "among-held", "the same, with 90% held", "among 1,000", { 1.25 }, 1,
	  SCALING(among_held, no_lock, 100000, 1000), .slow = true },
	{ "among-exits", "a message from a process that has exited, 100,000 slots", "1,000 slots", { 1.25 }, 1,
	  SCALING(after_an_exit, no_lock, 100000, 1000), .slow = true },
	{ "churn-usual", "a thread's life with 8 monitors, 10 processes", "robust mutexes", { NO_TARGET }, 1,
	  SIZED(our_churn, pthread_churn, 10), .slow = true },
	{ "churn-large", "a thread's life with 8 monitors, 100 processes", "robust mutexes", { NO_TARGET }, 1,
	  SIZED(our_churn, pthread_churn, 100), .slow = true },
	{ "crowd-usual", "400 threads on 16 locks, with no deadline", "with a deadline", { 1 / 0.9 }, 1,
	  SIZED(crowd_forever, crowd_until, 400), .slow = true },
	{ "crowd-large", "4,000 threads on 16 locks, with no deadline", "with a deadline", { 1 / 0.9 }, 1,
	  SIZED(crowd_forever, crowd_until, 4000), .slow = true },
	{ "delay-end", "a bystander's delay: a thread ends with 2,000 locks",
	  "file locks", { 2.0 }, 1, AGAINST(delays, 2000, our_ending, files_ending), .slow = true },
	{ "delay-end10", "a bystander's delay: a thread ends with 20,000 locks",
	  "file locks", { 2.0 }, 1, AGAINST(delays, 20000, our_ending, files_ending), .slow = true },
	{ "delay-list", "a bystander's delay: 2,000 held locks are listed",
	  "file locks", { 2.0 }, 1, AGAINST(delays, 2000, our_listing, files_listing), .slow = true },
	{ "delay-list10", "a bystander's delay: 20,000 held locks are listed",
	  "file locks", { 2.0 }, 1, AGAINST(delays, 20000, our_listing, files_listing), .slow = true },
	{ "delay-close", "a bystander's delay: a child closes 300 handles",
	  "file locks", { 2.0 }, 1, AGAINST(delays, 300, our_closing, files_closing), .slow = true },
	{ "delay-close10", "a bystander's delay: a child closes 3,000 handles",
	  "file locks", { 2.0 }, 1, AGAINST(delays, 3000, our_closing, files_closing), .slow = true },
	{ "delay-visit", "a bystander's delay: an idle set of 1,000,000 is opened and closed",
	  "file locks", { 2.0 }, 1, AGAINST(delays, 1000000, our_reopens, files_reopens), .slow = true },
	{ "delay-visit10", "a bystander's delay: an idle set of 10,000,000 is opened and closed",
	  "file locks", { 2.0 }, 1, AGAINST(delays, 10000000, our_reopens, files_reopens), .slow = true },
	{ "growth-end", "a thread's end, for each of 20,000 locks", "of 2,000", { 1.25 }, 1,
	  SCALING(costs_each, our_ending, 20000, 2000), .slow = true },
	{ "growth-list", "listing, for each of 20,000 locks", "of 2,000", { 1.25 }, 1,
	  SCALING(costs_each, our_listing, 20000, 2000), .slow = true },
	{ "growth-close", "closing, for each of 3,000 handles", "of 300", { 1.25 }, 1,
	  SCALING(costs_each, our_closing, 3000, 300), .slow = true },
	{ "growth-visit", "opening and closing a set of 10,000,000", "of 1,000,000", { 1.25 }, 1,
	  SCALING(costs, our_reopens, 10000000, 1000000), .slow = true },
	{ }
};

const struct group groups[] = {
	[UNCONTENDED] = { "uncontended", uncontended_rows },
	[CONTENDED] = { "contended", contended_rows },
	[OTHER] = { "other", other_rows },
	[CALLS] = { "calls", call_rows },
	{ }
};

const struct report reports[] = {
	{ "sleeps", report_sleeps }, { "million", report_creation }, { "memory", report_memory },
	{ }
};
