// SPDX-License-Identifier: MIT
/* What Linux already has, process-shared, behind the benchmark's interface. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/sem.h>
#include <unistd.h>

#include "bench.h"

static void create_mutex(int robustness, int protocol)
{
	pthread_mutexattr_t mutex;
	pthread_condattr_t cond;

	pthread_mutexattr_init(&mutex);
	pthread_mutexattr_setpshared(&mutex, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&mutex, robustness);
	pthread_mutexattr_setprotocol(&mutex, protocol);
	check(!pthread_mutex_init(&shared->mutex, &mutex));
	pthread_condattr_init(&cond);
	pthread_condattr_setpshared(&cond, PTHREAD_PROCESS_SHARED);
	for (int i = 0; i < NR_CONDS; i++)
		check(!pthread_cond_init(&shared->conds[i], &cond));
}

static void create_robust(const struct side *side)
{
	create_mutex(PTHREAD_MUTEX_ROBUST, PTHREAD_PRIO_NONE);
}

static void create_inheriting(const struct side *side)
{
	create_mutex(PTHREAD_MUTEX_ROBUST, PTHREAD_PRIO_INHERIT);
}

static void create_plain(const struct side *side)
{
	create_mutex(PTHREAD_MUTEX_STALLED, PTHREAD_PRIO_NONE);
}

static bool mutex_lock(void)
{
	int result = pthread_mutex_lock(&shared->mutex);

	check(!result || result == EOWNERDEAD);
	return result;
}

static void mutex_unlock(void)
{
	check(!pthread_mutex_unlock(&shared->mutex));
}

static void cond_wait(int cond)
{
	check(!pthread_cond_wait(&shared->conds[cond], &shared->mutex));
}

static void signal_early(int cond)
{
	pthread_cond_signal(&shared->conds[cond]);
	mutex_unlock();
}

static void broadcast_early(int cond)
{
	pthread_cond_broadcast(&shared->conds[cond]);
	mutex_unlock();
}

/* Unlocking first spares the waiter from waking only to block on the mutex. */
static void signal_late(int cond)
{
	mutex_unlock();
	pthread_cond_signal(&shared->conds[cond]);
}

static void broadcast_late(int cond)
{
	mutex_unlock();
	pthread_cond_broadcast(&shared->conds[cond]);
}

#define PTHREAD(how, when) { \
	.create = how, .enter = mutex_lock, .leave = mutex_unlock, .wait = cond_wait, \
	.signal_and_go = signal_##when, .broadcast_and_go = broadcast_##when, \
}

const struct lock robust_mutex = PTHREAD(create_robust, early);
const struct lock robust_mutex_late = PTHREAD(create_robust, late);
const struct lock plain_mutex = PTHREAD(create_plain, early);
const struct lock plain_mutex_late = PTHREAD(create_plain, late);
const struct lock inheriting_mutex = PTHREAD(create_inheriting, early);

void init_rwlock(pthread_rwlock_t *rwlock, int preference)
{
	pthread_rwlockattr_t attr;

	pthread_rwlockattr_init(&attr);
	pthread_rwlockattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_rwlockattr_setkind_np(&attr, preference);
	check(!pthread_rwlock_init(rwlock, &attr));
}

static void create_default_rwlock(const struct side *side)
{
	init_rwlock(&shared->rwlock, PTHREAD_RWLOCK_DEFAULT_NP);
}

/* glibc ignores the plain PTHREAD_RWLOCK_PREFER_WRITER_NP. */
static void create_writers_rwlock(const struct side *side)
{
	init_rwlock(&shared->rwlock, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
}

static void rdlock(void)
{
	check(!pthread_rwlock_rdlock(&shared->rwlock));
}

static bool wrlock(void)
{
	check(!pthread_rwlock_wrlock(&shared->rwlock));
	return false;
}

static void rwunlock(void)
{
	check(!pthread_rwlock_unlock(&shared->rwlock));
}

const struct lock default_rwlock = { .create = create_default_rwlock };
const struct lock writers_rwlock = {
	.create = create_writers_rwlock, .enter = wrlock, .leave = rwunlock, .read_lock = rdlock,
};

static void create_sems(const struct side *side)
{
	check(!sem_init(&shared->sem, 1, 1) && !sem_init(&shared->urgent, 1, 0));
	for (int i = 0; i < NR_CONDS; i++)
		check(!sem_init(&shared->cond_sems[i], 1, 0));
}

const struct lock posix_sem = { .create = create_sems };

static void create_buffer_sems(const struct side *side)
{
	for (int i = 0; i < NR_SEMS; i++)
		check(!sem_init(&shared->sems[i].sem, 1, first_tokens(i)));
}

static void down(int sem)
{
	check(!sem_wait(&shared->sems[sem].sem));
}

static void up(int sem)
{
	check(!sem_post(&shared->sems[sem].sem));
}

const struct lock posix_sems = { .create = create_buffer_sems, .down = down, .up = up };

/* Hoare's own construction. */
static bool hoare_enter(void)
{
	check(!sem_wait(&shared->sem));
	return false;
}

static void hoare_leave(void)
{
	check(!sem_post(shared->nr_urgent ? &shared->urgent : &shared->sem));
}

static void hoare_wait(int cond)
{
	shared->nr_waiting[cond]++;
	hoare_leave();
	check(!sem_wait(&shared->cond_sems[cond]));
	shared->nr_waiting[cond]--;
}

static void hoare_signal_and_go(int cond)
{
	if (shared->nr_waiting[cond]) {
		shared->nr_urgent++;
		check(!sem_post(&shared->cond_sems[cond]) && !sem_wait(&shared->urgent));
		shared->nr_urgent--;
	}
	hoare_leave();
}

const struct lock hoare_from_sems = {
	.create = create_sems, .enter = hoare_enter, .leave = hoare_leave, .wait = hoare_wait,
	.signal_and_go = hoare_signal_and_go,
};

static int sysv_id;

static void create_sysv(const struct side *side)
{
	sysv_id = semget(IPC_PRIVATE, 1, 0600);
	check(sysv_id >= 0 && !semctl(sysv_id, 0, SETVAL, 1));
}

static void destroy_sysv(void)
{
	semctl(sysv_id, 0, IPC_RMID);
}

static bool sysv_down(void)
{
	check(!semop(sysv_id, &(struct sembuf){ .sem_op = -1, .sem_flg = SEM_UNDO }, 1));
	return false;
}

static void sysv_up(void)
{
	check(!semop(sysv_id, &(struct sembuf){ .sem_op = 1, .sem_flg = SEM_UNDO }, 1));
}

const struct lock sysv_sem = {
	.create = create_sysv, .destroy = destroy_sysv, .enter = sysv_down, .leave = sysv_up,
};

static int file_fd;

static void create_file(const struct side *side)
{
	file_fd = memfd_create("lock", 0);
	check(file_fd >= 0);
}

/* The lock belongs to the open file description, so each worker needs its own. */
static void reopen_file(void)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", file_fd);
	file_fd = open(path, O_RDWR);
	check(file_fd >= 0);
}

static void destroy_file(void)
{
	close(file_fd);
}

static bool lock_file(void)
{
	check(!flock(file_fd, LOCK_EX));
	return false;
}

static void unlock_file(void)
{
	check(!flock(file_fd, LOCK_UN));
}

const struct lock file_lock = {
	.create = create_file, .attach = reopen_file, .destroy = destroy_file,
	.enter = lock_file, .leave = unlock_file,
};

static void create_nothing(const struct side *side)
{
}

const struct lock no_lock = { .create = create_nothing };
