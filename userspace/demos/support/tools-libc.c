// SPDX-License-Identifier: MIT
/* The C library's locks, shared between processes, and robust where that is supported. */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/file.h>
#include <sys/mman.h>

#include "tools.h"

#define POOL_SIZE 4096

struct guarded {
	pthread_mutex_t mutex;	/* first, so that the mutex functions accept this struct */
	pthread_cond_t cond;
};

static int result_of(int status)
{
	if (status >= 0)
		return 0;
	return errno == EAGAIN ? -EBUSY : -errno;
}

static void *mutex_create(void)
{
	static struct guarded *pool;
	static int used;
	pthread_mutexattr_t attr;

	if (used % POOL_SIZE == 0)
		pool = shared(POOL_SIZE * sizeof(*pool));
	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	must(-pthread_mutex_init(&pool->mutex, &attr));
	used++;
	return pool++;
}

static int mutex_take(void *lock)
{
	return -pthread_mutex_lock(lock);
}

static int mutex_try(void *lock)
{
	return -pthread_mutex_trylock(lock);
}

static void *condition_create(void)
{
	struct guarded *g = mutex_create();
	pthread_condattr_t attr;

	pthread_condattr_init(&attr);
	pthread_condattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	must(-pthread_cond_init(&g->cond, &attr));
	return g;
}

static int condition_wait(void *lock)
{
	struct guarded *g = lock;

	return -(pthread_cond_wait(&g->cond, &g->mutex) ?: pthread_mutex_unlock(&g->mutex));
}

static int condition_wake(void *lock, bool all)
{
	struct guarded *g = lock;
	int error = all ? pthread_cond_broadcast(&g->cond) : pthread_cond_signal(&g->cond);

	return -(error ?: pthread_mutex_unlock(&g->mutex));
}

static void *rwlock_create(void)
{
	pthread_rwlock_t *rwlock = shared(sizeof(*rwlock));
	pthread_rwlockattr_t attr;

	pthread_rwlockattr_init(&attr);
	pthread_rwlockattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	must(-pthread_rwlock_init(rwlock, &attr));
	return rwlock;
}

static int rwlock_read(void *lock)
{
	return -pthread_rwlock_rdlock(lock);
}

static int rwlock_write(void *lock)
{
	return -pthread_rwlock_trywrlock(lock);
}

static void *semaphore_create(void)
{
	sem_t *sem = shared(sizeof(*sem));

	must(result_of(sem_init(sem, true, 1)));
	return sem;
}

static int semaphore_take(void *lock)
{
	return result_of(sem_trywait(lock));
}

/* For file locks, the lock pointer is the path of a memfd. */
static void *file_create(void)
{
	int fd = memfd_create("lock", 0);
	char *path;

	check(fd >= 0 && asprintf(&path, "/proc/self/fd/%d", fd) > 0, "cannot make a file: %m");
	return path;
}

/* Each user opens the file for itself, and keeps it open. */
static int file_open(const char *path)
{
	int fd = open(path, O_RDWR);

	check(fd >= 0, "cannot open %s: %m", path);
	return fd;
}

static int fcntl_read(void *lock)
{
	return result_of(fcntl(file_open(lock), F_SETLK, &(struct flock){ .l_type = F_RDLCK }));
}

static int fcntl_write(void *lock)
{
	return result_of(fcntl(file_open(lock), F_SETLK, &(struct flock){ .l_type = F_WRLCK }));
}

static int flock_take(void *lock)
{
	return result_of(flock(file_open(lock), LOCK_EX | LOCK_NB));
}

const struct tool robust_mutex = TOOL("robust mutex", mutex_create, mutex_take, mutex_try);
const struct tool pthread_reader = TOOL("rwlock", rwlock_create, rwlock_read, rwlock_write);
const struct tool pthread_writer = TOOL("rwlock", rwlock_create, rwlock_write, rwlock_write);
const struct tool posix_semaphore = TOOL("sem_t", semaphore_create, semaphore_take, semaphore_take);
const struct tool fcntl_reader = TOOL("fcntl lock", file_create, fcntl_read, fcntl_write);
const struct tool fcntl_writer = TOOL("fcntl lock", file_create, fcntl_write, fcntl_write);
const struct tool flock_owner = TOOL("flock", file_create, flock_take, flock_take);
const struct tool pthread_condition = {
	"condition", condition_create, mutex_take, mutex_try, condition_wait, condition_wake,
};
