// SPDX-License-Identifier: MIT
/*
 * Ordinary operations that no other row covers, counted in instructions. Each side sets the scene once
 * and then repeats one operation. A second handle stands for another process.
 */
#include <fcntl.h>
#include <mqueue.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"

#define NAME	"/monsync-bench"
#define EVER	MONSYNC_FOREVER
#define NOW	MONSYNC_NOWAIT
#define MANY	MONSYNC_MAX_ITEMS

static struct monsync *other;
static struct monsync_queue *queue;
static struct monsync_queue_info depth;
static struct monsync_message taken;
static struct monsync_item items[MANY];
static pthread_mutex_t mutexes[MANY];
static pthread_rwlock_t rwlock;
static sem_t sem;
static mqd_t mq;
static char message[64];
static size_t size;
static int value, poller, event_fd;
static long n;		/* the row's size */

/* The median of several rounds leaves out the timer's interrupts. */
static double repeat(bool (*operation)(void))
{
	double each[9];

	for (int round = 0; round < 9; round++) {
		uint64_t start = now_ns();

		for (int i = 0; i < 100; i++)
			check(operation());
		each[round] = (double)(now_ns() - start) / 100;
	}
	return median(each, 9);
}

/* Defines a side. @scene and @operation are true on success. */
#define SIDE(name, scene, operation) \
static bool name##_once(void) { return operation; } \
static double name##_time(const struct side *side) { n = side->size; check(scene); return repeat(name##_once); } \
static const struct workload name = { .measure = name##_time }

/* Scenes */

static bool make(enum monsync_kind kind, unsigned int flags, struct monsync_attr attr)
{
	allow_all_descriptors();
	create_object(kind, flags, &attr);
	return !monsync_reopen(&other, object, 0);
}

#define MAKE(kind, flags, ...) make(MONSYNC_##kind, flags, (struct monsync_attr){ __VA_ARGS__ })

static bool among_clients(void)
{
	add_idle_clients(n);
	return true;
}

static bool make_monitors(void)
{
	for (int i = 0; i < n; i++) {
		create_object(MONSYNC_MONITOR, 0, &(struct monsync_attr){ 0 });
		items[i] = (struct monsync_item){ object, MONSYNC_ENTER, 1 };
	}
	return true;
}

static bool make_peers(void)
{
	pthread_mutexattr_t attr;

	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	for (int i = 0; i < MANY; i++)
		pthread_mutex_init(&mutexes[i], &attr);
	init_rwlock(&rwlock, PTHREAD_RWLOCK_DEFAULT_NP);
	return !sem_init(&sem, 1, (unsigned int)n);
}

/* The queue is half full, and one message is being worked on. */
static bool make_queue(void)
{
	struct monsync_attr attr = { .count = (uint32_t)n, .message_size = sizeof(message) };

	check(!monsync_queue_open(&queue, NAME, MONSYNC_CREATE | MONSYNC_TEMPORARY, &attr));
	for (long i = 0; i < n / 2; i++)
		check(!monsync_queue_put(queue, message, sizeof(message), NOW));
	return !monsync_queue_take(queue, &taken, NOW);
}

static void remove_peers(void)
{
	mq_unlink(NAME);
	shm_unlink(NAME);
}

static bool make_mq(void)
{
	atexit(remove_peers);
	mq = mq_open(NAME, O_RDWR | O_CREAT, 0600, &(struct mq_attr){ .mq_maxmsg = 10, .mq_msgsize = sizeof(message) });
	return mq >= 0;
}

static bool watch(int fd)
{
	poller = epoll_create1(0);
	return !epoll_ctl(poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){ .events = EPOLLIN });
}

/* Operations that take more than a line */

static bool release_items(long count)
{
	while (count--)
		check(!monsync_leave(items[count].obj));
	return true;
}

static bool use_monitors(void)
{
	for (int i = 0; i < n; i++)
		check(!monsync_enter(items[i].obj, EVER));
	return release_items(n);
}

static bool use_mutexes(long count)
{
	for (int i = 0; i < count; i++)
		check(!pthread_mutex_trylock(&mutexes[i]));
	while (count--)
		check(!pthread_mutex_unlock(&mutexes[count]));
	return true;
}

static bool use_every_mutex(void)
{
	return use_mutexes(n);
}

static bool read_in_set(void)
{
	return !monsync_set_read_lock(object, 5, EVER) && !monsync_set_unlock(object, 5);
}

static bool read_rwlock(void)
{
	return !pthread_rwlock_rdlock(&rwlock) && !pthread_rwlock_unlock(&rwlock);
}

static void *run_operation(void *operation)
{
	check(((bool (*)(void))operation)());
	return NULL;
}

static bool in_new_thread(bool (*operation)(void))
{
	pthread_t thread;

	return !pthread_create(&thread, NULL, run_operation, operation) && !pthread_join(thread, NULL);
}

static bool reopen_monitor(void)
{
	check(!monsync_monitor_open(&other, NAME, 0, NULL) && !monsync_enter(other, EVER) && !monsync_leave(other));
	monsync_close(other);
	return true;
}

static bool reopen_file(void)
{
	int fd = shm_open(NAME, O_RDWR, 0);

	return !flock(fd, LOCK_EX) && !flock(fd, LOCK_UN) && !close(fd);
}

static bool reopen_queue(void)
{
	struct monsync_queue *again;

	check(!monsync_queue_open(&again, NAME, 0, NULL) && !monsync_queue_put(again, message, sizeof(message), NOW));
	monsync_queue_close(again);
	return !monsync_queue_get(queue, message, sizeof(message), &size, NOW);
}

static bool reopen_mq(void)
{
	mqd_t again = mq_open(NAME, O_RDWR);

	return !mq_send(again, message, sizeof(message), 0) && !mq_close(again) &&
	       mq_receive(mq, message, sizeof(message), NULL) > 0;
}

static bool is_ready(void)
{
	return epoll_wait(poller, &(struct epoll_event){ 0 }, 1, 0) == 1;
}

static bool await_request(void)
{
	int request = monsync_request_start(object, MONSYNC_DOWN, 1);

	return !epoll_ctl(poller, EPOLL_CTL_ADD, request, &(struct epoll_event){ .events = EPOLLIN }) &&
	       !monsync_up(other, 1) && is_ready() && !monsync_request_finish(request) && !close(request);
}

/* Sides */

SIDE(try_monitor, MAKE(MONITOR, 0) && !monsync_enter(other, EVER), monsync_enter(object, NOW) == -ETIMEDOUT);
SIDE(try_mutex, make_peers() && !pthread_mutex_lock(mutexes), pthread_mutex_trylock(mutexes) == EBUSY);
SIDE(try_set, MAKE(SET, 0, .count = 9) && !monsync_set_write_lock(other, 5, EVER),
	monsync_set_write_lock(object, 5, NOW) == -ETIMEDOUT);
SIDE(try_read, MAKE(RWLOCK, 0) && !monsync_read_lock(other, EVER), monsync_write_lock(object, NOW) == -ETIMEDOUT);
SIDE(try_rwlock, make_peers() && !pthread_rwlock_rdlock(&rwlock), pthread_rwlock_trywrlock(&rwlock) == EBUSY);
SIDE(try_sem, MAKE(SEM, 0), monsync_down(object, 1, NOW) == -ETIMEDOUT);
SIDE(try_posix, make_peers(), sem_trywait(&sem));
SIDE(sem_value, MAKE(SEM, 0), !monsync_sem_value(object));
SIDE(posix_value, make_peers(), !sem_getvalue(&sem, &value));
SIDE(queue_depth_of, make_queue(), !monsync_queue_inspect(queue, &depth) && depth.taken == 1);
SIDE(mq_depth, make_mq(), !mq_getattr(mq, &(struct mq_attr){ 0 }));
SIDE(any, make_monitors(), !monsync_acquire_any(items, (size_t)n, EVER, &size) && release_items(1));
SIDE(first_mutex, make_peers(), use_mutexes(1));
SIDE(all, make_monitors(), !monsync_acquire_all(items, (size_t)n, EVER, NULL) && release_items(n));
SIDE(each_mutex, make_peers(), use_every_mutex());
SIDE(downgrade, MAKE(RWLOCK, 0), !monsync_write_lock(object, EVER) && !monsync_downgrade(object) && !monsync_unlock(object));
SIDE(write_then_read, make_peers(), !pthread_rwlock_wrlock(&rwlock) && !pthread_rwlock_unlock(&rwlock) && read_rwlock());
SIDE(upgrade, MAKE(RWLOCK, 0), !monsync_read_lock(object, EVER) && !monsync_try_upgrade(object) && !monsync_unlock(object));
SIDE(late_reader, MAKE(RWLOCK, 0) && among_clients() && !monsync_read_lock(other, EVER),
	!monsync_read_lock(object, EVER) && !monsync_unlock(object));
SIDE(nested_in_set, MAKE(SET, 0, .count = 9) && !monsync_set_read_lock(object, 5, EVER), read_in_set());
SIDE(rdlock, make_peers(), read_rwlock());
SIDE(late_borrower, MAKE(SEM, 0, .value = 9) && among_clients(),
	!monsync_borrow(object, 1, EVER) && !monsync_give_back(object, 1));
SIDE(second_borrower, MAKE(SEM, 0, .value = 9) && !monsync_borrow(other, 1, EVER),
	!monsync_borrow(object, 1, EVER) && !monsync_give_back(object, 1));
SIDE(posix_once, make_peers(), !sem_wait(&sem) && !sem_post(&sem));
SIDE(borrow_two, MAKE(SEM, 0, .value = 9), !monsync_borrow(object, 2, EVER) && !monsync_give_back(object, 2));
SIDE(posix_twice, make_peers(), !sem_wait(&sem) && !sem_wait(&sem) && !sem_post(&sem) && !sem_post(&sem));
SIDE(open_monitor, !monsync_monitor_open(&object, NAME, MONSYNC_CREATE | MONSYNC_TEMPORARY, NULL), reopen_monitor());
SIDE(open_file, !atexit(remove_peers) && shm_open(NAME, O_RDWR | O_CREAT, 0600) >= 0, reopen_file());
SIDE(open_queue, make_queue(), reopen_queue());
SIDE(open_mq, make_mq(), reopen_mq());
SIDE(thread_on_set, MAKE(SET, 0, .count = (uint32_t)n), in_new_thread(read_in_set));
SIDE(thread_on_rwlock, make_peers(), in_new_thread(read_rwlock));
SIDE(thread_on_monitors, make_monitors(), in_new_thread(use_monitors));
SIDE(thread_on_mutexes, make_peers(), in_new_thread(use_every_mutex));
SIDE(poll_sem, MAKE(SEM, 0) && watch(monsync_fd(object)), !monsync_up(other, 1) && is_ready() && !monsync_down(object, 1, NOW));
SIDE(poll_request, MAKE(SEM, 0) && watch(eventfd(0, 0)), await_request());
SIDE(poll_eventfd, (event_fd = eventfd(0, 0), watch(event_fd)),
	!eventfd_write(event_fd, 1) && is_ready() && !eventfd_read(event_fd, &(eventfd_t){ 0 }));

#define ROW(key, work, peer, our_side, peer_side, size, times, plus) \
	{ key, work, peer, { 0 }, 1, { &(our_side), &no_lock, size }, { { &(peer_side), &no_lock, size } }, \
	  .when_counted = times, .slack = plus }
#define CALL(...)	ROW(__VA_ARGS__, 2, 100)
#define START(...)	ROW(__VA_ARGS__, 4, 0)
#define POLL(...)	ROW(__VA_ARGS__, 2, 0)

const struct row call_rows[] = {
	CALL("try-monitor", "a try of a busy monitor", "robust mutex", try_monitor, try_mutex, 0),
	CALL("try-set", "a try of a set's busy lock", "pthread rwlock", try_set, try_rwlock, 0),
	CALL("try-read", "a try to write beside a reader", "pthread rwlock", try_read, try_rwlock, 0),
	CALL("try-sem", "a try of an empty semaphore", "POSIX semaphore", try_sem, try_posix, 0),
	CALL("value", "a semaphore's value", "sem_getvalue", sem_value, posix_value, 0),
	CALL("depth", "a queue's depth, 65,536 slots", "mq_getattr", queue_depth_of, mq_depth, 65536),
	CALL("any2", "acquire_any of 2 free monitors", "trylock of the first", any, first_mutex, 2),
	CALL("any64", "acquire_any of 64", "trylock of the first", any, first_mutex, 64),
	CALL("all2", "acquire_all of 2 free monitors", "trylock of each", all, each_mutex, 2),
	CALL("all64", "acquire_all of 64", "trylock of each", all, each_mutex, 64),
	CALL("downgrade", "write, downgrade, unlock", "pthread write, then read", downgrade, write_then_read, 0),
	CALL("upgrade", "read, upgrade, unlock", "pthread read, then write", upgrade, write_then_read, 0),
	CALL("late-reader", "the 4,096th client reads beside another", "pthread rwlock", late_reader, rdlock, 4094),
	CALL("nested", "a set's nested read lock", "pthread rwlock", nested_in_set, rdlock, 0),
	CALL("late-borrower", "the 256th client borrows", "POSIX semaphore", late_borrower, posix_once, 255),
	CALL("second-borrower", "a borrow beside another", "POSIX semaphore", second_borrower, posix_once, 9),
	CALL("borrow2", "a borrow of 2 tokens", "POSIX semaphore, twice", borrow_two, posix_twice, 9),
	START("open-monitor", "open, use and close a monitor", "open, flock, close", open_monitor, open_file, 0),
	START("open-queue", "open 1,000 slots, put, close; get", "POSIX queue", open_queue, open_mq, 1000),
	START("thread-set", "a new thread reads in a set of a million", "pthread rwlock", thread_on_set, thread_on_rwlock,
	      1000000),
	START("thread16", "a new thread uses 16 monitors", "robust mutexes", thread_on_monitors, thread_on_mutexes, 16),
	POLL("epoll-sem", "up, epoll on the semaphore, down", "eventfd", poll_sem, poll_eventfd, 0),
	POLL("epoll-request", "the same, through a request", "eventfd", poll_request, poll_eventfd, 0),
	{ }
};
