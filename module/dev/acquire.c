// SPDX-License-Identifier: GPL-2.0
/* Acquiring one lock, and waiting for it if need be. */
#include <linux/uaccess.h>

#include "debug/debug.h"
#include "debug/trace.h"
#include "dev.h"
#include "kinds/kinds.h"
#include "exit/exit.h"
#include "pi/pi.h"

static void note_wait(struct monsync_request *req)
{
	if (!req->arrival)
		req->obj->contended++;
	trace_monsync_block(req->hold->client, req->op, req->count);
}

/* For a request that has not been admitted, and is not waited for by monsync_await(). */
void monsync_start_waiting(struct monsync_request *req)
{
	note_wait(req);
	monsync_enqueue(req);
}

/*
 * An owner that is running will probably leave sooner than we could sleep. The word
 * can stay open for one that is awake, so the owner leaves with no system call.
 */
static bool should_spin_on_owner(struct monsync_request *req, ktime_t deadline, ktime_t *limit)
{
	struct monsync_lock *lock = req->hold->lock;
	struct monsync_task *owner = lock->owner ? lock->owner->client->thread : NULL;

	if (req->obj->ioctl_class != MONSYNC_KIND_MONITOR || monsync_is_ordered(req->obj) || lock->handoff)
		return false;
	if (!monsync_is_awake(req) || !owner || owner->tsk == current || !owner_on_cpu(owner->tsk) ||
	    need_resched())
		return false;
	*limit = *limit ?: monsync_spin_limit(ktime_get(), deadline);
	return ktime_get() < *limit;
}

static void spin_on_owner(struct monsync_object *obj, ktime_t limit)
{
	monsync_unlock_object(obj);
	while (monsync_keep_spinning(limit) && !monsync_word_looks_free(obj))
		;
	monsync_lock_object(obj);
}

/* Is it waiting for the lock itself, rather than for a signal or a hand-over? */
static bool competes(const struct monsync_request *req)
{
	return req->list != MONSYNC_URGENT && req->list < MONSYNC_COND;
}

/*
 * The first sleeper ends a dead holder's hold itself, at its own cost and priority, and
 * has the death wake it for that. This only saves time: the reaper comes in any case.
 */
static void watch_holder(struct monsync_lock *lock)
{
	struct monsync_hold *hold = monsync_first_holder(lock);

	if (!hold || monsync_reap_holders(lock))
		return;
	WRITE_ONCE(hold->client->process->held_up, current);
	if (hold->client->thread)
		WRITE_ONCE(hold->client->thread->held_up, current);
}

/*
 * A signalled waiter that stepped in at once would take turns with its signaller for
 * each item, at two system calls each. Unless the two are alone, it backs off first.
 */
static void spin_for_news(struct monsync_request *req, ktime_t deadline, bool has_company)
{
	ktime_t start = ktime_get(), until = monsync_spin_limit(start, deadline);

	monsync_spin(req->waiter->sleeper, until);
	/* A wrong guess at whether it has been signalled costs only a moment. */
	if (has_company && data_race(req->list) == MONSYNC_RUNNABLE)
		monsync_back_off(start, until);
}

/*
 * Only the first in a list spins, since nobody behind it is served any sooner.
 * Returns in an update again, or false if the request has been let out.
 */
static bool sleep_in_list(struct monsync_request *req, ktime_t deadline)
{
	struct monsync_lock *lock = req->hold->lock;
	bool is_first = monsync_first(lock, req->list) == req, has_company = lock->nr_waiters > 2;
	ktime_t since = req->arrival;

	req->waiter->in_crowd = lock->nr_waiters > MONSYNC_BATCH;
	if (is_first && competes(req))
		watch_holder(lock);
	monsync_unlock_object(req->obj);
	if (is_first && monsync_spin_pays(req->waiter->sleeper))
		spin_for_news(req, deadline, has_company);
	monsync_sleep_watched(req->waiter, since, deadline);
	/* Pairs with monsync_request_let_out(). */
	if (smp_load_acquire(&req->outside))
		return false;
	monsync_lock_object(req->obj);
	if (!req->outside)
		return true;
	monsync_unlock_object(req->obj);
	return false;
}

static int compete_and_sleep(struct monsync_request *req, ktime_t deadline)
{
	ktime_t spin_limit = 0;

	while (!monsync_is_interrupted()) {
		if (req->state != MONSYNC_QUEUED)
			return 0;
		if (competes(req) && monsync_can_acquire(req)) {
			monsync_request_try_grant(req);
			return 0;
		}
		if (monsync_has_passed(deadline))
			return -ETIMEDOUT;

		if (competes(req) && should_spin_on_owner(req, deadline, &spin_limit)) {
			spin_on_owner(req->obj, spin_limit);
			continue;
		}
		if (competes(req))
			monsync_enqueue(req);
		if (!sleep_in_list(req, deadline))
			return MONSYNC_RESULT_OUTSIDE;
		spin_limit = 0;
	}
	return -ERESTARTSYS;
}

/*
 * Waits, in an update that it leaves meanwhile, until a listed request has been
 * granted or has failed (0), or for the deadline. A grant beats the deadline, but
 * not a signal (-ERESTARTSYS), after which the caller has to give it back.
 *
 * Only a loose wait can give MONSYNC_RESULT_OUTSIDE, and then the update has ended.
 */
int monsync_await(struct monsync_request *req, ktime_t deadline)
{
	bool boosts = req->obj->flags & MONSYNC_F_PRIORITY;
	int err;

	if (boosts)
		monsync_boost_block(req);
	err = compete_and_sleep(req, deadline);
	if (boosts)
		monsync_boost_unblock(req);
	return err;
}

static int obtain(struct monsync_request *req, ktime_t deadline)
{
	ktime_t old_arrival = req->arrival;
	int err;

	req->waiter->only_tries = monsync_has_passed(deadline);
	monsync_end_reservation(req->hold->lock, old_arrival);
	if (monsync_can_acquire(req)) {
		monsync_request_grant(req);
		return 0;
	}
	if (req->waiter->only_tries)
		return -ETIMEDOUT;

	req->waiter->watched = deadline == KTIME_MAX && req->hold->client->thread;
	note_wait(req);
	if (req->obj->kind == MONSYNC_KIND_MONITOR)
		monsync_waitlist_put(req, MONSYNC_RUNNABLE);
	else
		monsync_enqueue(req);
	err = monsync_await(req, deadline);
	monsync_step_away(req, old_arrival, err);
	return err;
}

/* In an update, which it may leave for a while. The request's waiter has a sleeper. */
int monsync_acquire(struct monsync_request *req, struct monsync_hold *hold, ktime_t deadline)
{
	int ret = monsync_request_attach(req, hold) ?: obtain(req, deadline) ?:
		  monsync_request_pickup(req);

	monsync_request_detach(req);
	return ret;
}

/*
 * An interrupted call leaves its list, since nobody knows whether it will come
 * back, and its place waits in user memory. A forged place only jumps the line
 * of an object that the forger could wedge anyway.
 */
ktime_t monsync_arrival_from_user(u64 arrival)
{
	return arrival ? min_t(u64, arrival, ktime_get()) : 0;
}

/* If the note cannot be written, the call only loses its place. */
void monsync_arrival_to_user(__u64 __user *user, u64 was, ktime_t arrival, int result)
{
	u64 note = result == -ERESTARTSYS ? arrival : 0;

	if (note != was)
		(void)put_user(note, user);
}

/* No rule of any kind has a say then. */
static bool is_idle(const struct monsync_lock *lock, u64 count)
{
	return !monsync_nr_holders(lock) && !lock->nr_waiters && !lock->reserved_for && !lock->disowned &&
	       (lock->obj->kind != MONSYNC_KIND_SEM || lock->tokens >= count);
}

long monsync_ioctl_acquire(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_acquire __user *user = (void __user *)arg;
	struct monsync_waiter waiter = { .nr_requests = 1 };
	struct monsync_request req = { .waiter = &waiter };
	struct monsync_ioc_acquire args;
	struct monsync_hold *hold;
	int ret;

	if (copy_from_user(&args, user, sizeof(args)))
		return -EFAULT;
	if (args.reserved || monsync_request_init(&req, handle->obj, args.op, args.count))
		return -EINVAL;
	req.arrival = monsync_arrival_from_user(args.place);
	waiter.requests = &req;
	if (handle->by_process) {
		waiter.sleeper = monsync_task_thread();
		if (IS_ERR(waiter.sleeper))
			return PTR_ERR(waiter.sleeper);
	}

	hold = monsync_lock_and_find_hold(handle, req.index);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	waiter.sleeper = waiter.sleeper ?: hold->client->thread;
	if (is_idle(hold->lock, req.count))
		ret = monsync_take_idle(hold, req.op, req.count);
	else
		ret = monsync_acquire(&req, hold, monsync_deadline(args.deadline));
	monsync_unlock_object(handle->obj);
	monsync_arrival_to_user(&user->place, args.place, req.arrival, ret);
	return ret;
}

/* The ioctls that release or change a hold, and never wait. */

static int release(struct monsync_hold *hold, unsigned long unused)
{
	if (hold->held == 1)
		monsync_hold_commit(hold);
	monsync_hold_release(hold, 1);
	return 0;
}

/* LEAVE and UNLOCK. */
long monsync_ioctl_release(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, release, 0);
}

static int mark_consistent(struct monsync_hold *hold, unsigned long unused)
{
	if (hold->lock->owner != hold)
		return -EPERM;
	monsync_mark_consistent(hold->lock);
	return 0;
}

long monsync_ioctl_mark_consistent(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, mark_consistent, 0);
}

static int mark_inconsistent(struct monsync_hold *hold, unsigned long unused)
{
	if (hold->lock->owner != hold)
		return -EPERM;
	monsync_mark_owner_died(hold->lock);
	return 0;
}

long monsync_ioctl_mark_inconsistent(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, mark_inconsistent, 0);
}

static int downgrade(struct monsync_hold *hold, unsigned long unused)
{
	return monsync_rwlock_downgrade(hold);
}

long monsync_ioctl_downgrade(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, downgrade, 0);
}

static int upgrade(struct monsync_hold *hold, unsigned long unused)
{
	return monsync_rwlock_upgrade(hold);
}

long monsync_ioctl_try_upgrade(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, upgrade, 0);
}

static int give_back(struct monsync_hold *hold, unsigned long count)
{
	if (count > hold->held)
		return -EPERM;
	monsync_hold_release(hold, count);
	return 0;
}

long monsync_ioctl_give_back(struct monsync_handle *handle, unsigned long count)
{
	return count ? monsync_as_holder(handle, 0, give_back, count) : -EINVAL;
}

long monsync_ioctl_up(struct monsync_handle *handle, unsigned long count)
{
	int err;

	if (!count)
		return -EINVAL;
	monsync_lock_object(handle->obj);
	err = monsync_sem_up(&handle->obj->lock, count, handle->obj->max);
	monsync_unlock_object(handle->obj);
	return err;
}

/* Begins an update, unless it fails, and returns a set's lock, from which the dead have gone. */
static struct monsync_lock *lock_and_find_member(struct monsync_object *set, unsigned long index)
{
	struct monsync_lock *lock;

	if (index >= set->count)
		return ERR_PTR(-EINVAL);
	if (!monsync_table_page(set->table, index / MONSYNC_WORDS_PER_PAGE))
		return ERR_PTR(-ENOMEM);
	monsync_lock_object(set);
	while ((lock = monsync_get_lock(set, index)) && monsync_reap_holders(lock))
		monsync_relock_object(set);
	if (lock)
		return lock;
	monsync_unlock_object(set);
	return ERR_PTR(-ENOMEM);
}

long monsync_ioctl_set_up(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_ioc_up args;
	struct monsync_lock *lock;
	int err;

	if (copy_from_user(&args, (void __user *)arg, sizeof(args)))
		return -EFAULT;
	if (!args.count || args.max > MONSYNC_TOKENS_MAX || args.pad)
		return -EINVAL;
	lock = lock_and_find_member(handle->obj, args.index);
	if (IS_ERR(lock))
		return PTR_ERR(lock);
	err = monsync_sem_up(lock, args.count, args.max);
	monsync_unlock_object(handle->obj);
	return err;
}

/* A semaphore's free tokens. A monitor has 1 while it is free. */
long monsync_ioctl_set_value(struct monsync_handle *handle, unsigned long index)
{
	struct monsync_lock *lock = lock_and_find_member(handle->obj, index);
	long value;

	if (IS_ERR(lock))
		return PTR_ERR(lock);
	if (handle->obj->kind == MONSYNC_KIND_SEM)
		value = min_t(u64, lock->tokens, MONSYNC_TOKENS_MAX);
	else
		value = !lock->owner && !lock->disowned;
	monsync_unlock_object(handle->obj);
	return value;
}

/* An inconsistent monitor is only released, so that somebody can repair it. */
static int disown(struct monsync_hold *hold, unsigned long unused)
{
	if (hold->granted)
		return -EBUSY;
	hold->lock->disowned = !hold->lock->inconsistent;
	monsync_hold_release(hold, hold->held);
	return 0;
}

long monsync_ioctl_disown(struct monsync_handle *handle, unsigned long index)
{
	return monsync_as_holder(handle, index, disown, 0);
}

long monsync_ioctl_force_unlock(struct monsync_handle *handle, unsigned long index)
{
	struct monsync_lock *lock = lock_and_find_member(handle->obj, index);
	int ret;

	if (IS_ERR(lock))
		return PTR_ERR(lock);
	ret = monsync_monitor_force_unlock(lock);
	monsync_unlock_object(handle->obj);
	return ret;
}
