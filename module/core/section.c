// SPDX-License-Identifier: GPL-2.0
/*
 * Every operation on an object happens in a section, under its spinlock.
 *
 * The beginning closes the word, so that the module's own fields are the truth.
 * The end serves whoever can now be served, so that no caller can forget to,
 * writes the word back, and with the spinlock free, wakes them. It may sleep.
 */
#include <linux/poll.h>
#include <linux/rtmutex.h>
#include <linux/sched/stat.h>

#include "actor.h"
#include "loan.h"
#include "section.h"
#include "serve.h"
#include "table.h"
#include "word.h"

/* These pass on priorities, since a real-time thread may wait for either. */
static DEFINE_RT_MUTEX(chain_lock);	/* for applying loans */
static DEFINE_RT_MUTEX(several_lock);	/* under which spinlocks need no order */

static __always_inline void catch_up(struct monsync_object *obj)
{
	/* sparse cannot follow "in a section, unless it fails"; lockdep can. */
	__release(&obj->spinlock);
	if (obj->mapped)
		monsync_word_close(&obj->lock);
}

void monsync_begin(struct monsync_object *obj)
{
	spin_lock(&obj->spinlock);
	catch_up(obj);
}

/* Has the rescue look in, if anyone is held up until a woken thread gets a CPU. */
static void insure(struct monsync_lock *lock)
{
	struct monsync_object *obj = lock->obj;

	if (!list_empty(&lock->of_awaiting) ||
	    (!lock->heir && !monsync_queue_first(lock, MONSYNC_Q_ENTRY)))
		return;
	list_add_tail(&lock->of_awaiting, &obj->awaiting);
	if (!hrtimer_is_queued(&obj->rescue_timer))
		hrtimer_start(&obj->rescue_timer, 2 * MONSYNC_TURN_NS, HRTIMER_MODE_REL_HARD);
}

static __always_inline void wake_all_of(wait_queue_head_t **wakes, unsigned int count, bool sync)
{
	unsigned int i;

	/*
	 * wq_has_sleeper() has a full barrier between our news and its look at the
	 * queue. A sleeper has one between saying that it is asleep and looking for
	 * news, and a poller after joining. So either it sees the news, or we see it.
	 */
	for (i = 0; i < count; i++) {
		if (!wq_has_sleeper(wakes[i]))
			continue;
		if (sync)
			wake_up_interruptible_sync_poll(wakes[i], EPOLLIN | EPOLLRDNORM);
		else
			wake_up_interruptible_poll(wakes[i], EPOLLIN | EPOLLRDNORM);
	}
}

/* Returns false if there are more waiters to serve than this section has room for. */
static __always_inline bool settle(struct monsync_lock *lock)
{
	struct monsync_object *obj = lock->obj;
	bool done = RB_EMPTY_ROOT(&lock->queues) || monsync_serve(lock);

	if (lock->awaited)
		insure(lock);
	if (obj->flags & MONSYNC_F_PRIORITY) {
		/* At once: as soon as its loan is stale, the caller may lose it, and its CPU. */
		wake_all_of(obj->wakes, obj->nr_wakes, false);
		monsync_loan_update(lock);
	}
	return done;
}

/* A lock that is not done stays on the list, for the next section. */
static noinline bool settle_set(struct monsync_object *set)
{
	struct monsync_lock *lock, *next;

	monsync_hold_forget_idle(set->table);
	list_for_each_entry_safe(lock, next, &set->touched, of_touched) {
		if (settle(lock))
			list_del_init(&lock->of_touched);
		if (!monsync_word_collapse(lock))
			monsync_word_publish(lock);
	}
	return list_empty(&set->touched);
}

/* What poll() on a semaphore's node reports. */
u64 monsync_tokens_on_offer(struct monsync_object *obj)
{
	return RB_EMPTY_ROOT(&obj->lock.queues) ? obj->lock.tokens : 0;
}

/* While anyone polls, the word stays closed, so that every change comes by here. */
static void offer_tokens(struct monsync_object *obj)
{
	u64 tokens = monsync_tokens_on_offer(obj);

	if (tokens > obj->offered)
		monsync_wake_later(obj, &obj->pollers);
	obj->offered = tokens;
}

/* A waiter can leave as soon as the spinlock is free, but its wait queue lasts for RCU. */
static noinline void unlock_and_wake(struct monsync_object *obj)
	__releases(&obj->spinlock)
{
	wait_queue_head_t *wakes[MONSYNC_BATCH];
	unsigned int i, count = obj->nr_wakes;
	/* A signaller is likely to wait soon. With its CPU to itself it would spin, not sleep. */
	bool sync = count == 1 && obj->kind == MONSYNC_KIND_MONITOR && !single_task_running();

	for (i = 0; i < count; i++)
		wakes[i] = obj->wakes[i];
	obj->nr_wakes = 0;
	rcu_read_lock();
	spin_unlock(&obj->spinlock);
	wake_all_of(wakes, count, sync);
	rcu_read_unlock();
}

/* Ends a section without sleeping. Returns false if there are more waiters to serve. */
static bool finish(struct monsync_object *obj)
{
	bool done;

	__acquire(&obj->spinlock);
	done = obj->table ? settle_set(obj) : settle(&obj->lock);
	if (obj->mapped)
		monsync_word_publish(&obj->lock);
	if (monsync_is_polled(obj))
		offer_tokens(obj);
	if (obj->nr_wakes)
		unlock_and_wake(obj);
	else
		spin_unlock(&obj->spinlock);
	return done;
}

static __always_inline void finish_serving(struct monsync_object *obj)
{
	while (!finish(obj)) {
		cond_resched();
		monsync_begin(obj);
	}
}

/* A borrower that waits lends on what it has borrowed, which makes the next loan stale. */
static void apply_loans(void)
{
	struct monsync_actor *thread;
	struct monsync_object *obj;

	rt_mutex_lock(&chain_lock);
	smp_wmb(); /* pairs with loans_are_pending() */
	while ((thread = monsync_loan_apply_next(&obj))) {
		if (obj) {
			monsync_begin(obj);
			monsync_loan_requeue(thread, obj);
			finish_serving(obj);
			monsync_object_put_nowait(obj);
		}
		monsync_actor_put(thread);
	}
	rt_mutex_unlock(&chain_lock);
}

/* If another thread has taken over our stale loans, it needs our priority to finish. */
static bool loans_are_pending(void)
{
	if (monsync_loans_are_stale())
		return true;
	/* Whoever emptied the list took chain_lock first, so we see that held, or the work done. */
	smp_rmb();
	return rt_mutex_base_is_locked(&chain_lock.rtmutex);
}

void monsync_end(struct monsync_object *obj)
{
	finish_serving(obj);
	if (obj->flags & MONSYNC_F_PRIORITY && loans_are_pending())
		apply_loans();
}

/* Is it the first of the requests for its object? */
static bool leads(const struct monsync_request *requests, const struct monsync_request *req)
{
	while (requests->obj != req->obj)
		requests++;
	return requests == req;
}

/* One section over the objects of all the requests. */
void monsync_begin_several(struct monsync_request *requests, unsigned int count)
{
	struct monsync_request *req;

	rt_mutex_lock(&several_lock);
	for (req = requests; req < requests + count; req++) {
		if (leads(requests, req)) {
			spin_lock_nest_lock(&req->obj->spinlock, &several_lock);
			catch_up(req->obj);
		}
	}
}

void monsync_end_several(struct monsync_request *requests, unsigned int count)
{
	u64 unfinished = 0;
	unsigned int i;

	for (i = 0; i < count; i++)
		if (leads(requests, &requests[i]) &&
		    (!finish(requests[i].obj) || requests[i].obj->flags & MONSYNC_F_PRIORITY))
			unfinished |= BIT_ULL(i);
	rt_mutex_unlock(&several_lock);

	for (; unfinished; unfinished &= unfinished - 1) {
		monsync_begin(requests[__ffs64(unfinished)].obj);
		monsync_end(requests[__ffs64(unfinished)].obj);
	}
}

/* Sees to it that a woken thread that gets no CPU holds nobody up for long. */
static void rescue(struct work_struct *work)
{
	struct monsync_object *obj = container_of(work, struct monsync_object, rescue);
	struct monsync_lock *lock;
	LIST_HEAD(locks);

	monsync_begin(obj);
	list_splice_init(&obj->awaiting, &locks);
	while ((lock = list_first_entry_or_null(&locks, struct monsync_lock, of_awaiting))) {
		list_del_init(&lock->of_awaiting);
		monsync_touch(lock);
		monsync_pass_over_latecomers(lock);
		if (!list_empty(&locks))
			monsync_pause(obj);
	}
	monsync_end(obj);
}

/* A hard timer, since on PREEMPT_RT whatever starves the woken thread starves soft ones too. */
static enum hrtimer_restart start_rescue(struct hrtimer *timer)
{
	queue_work(monsync_wq, &container_of(timer, struct monsync_object, rescue_timer)->rescue);
	return HRTIMER_NORESTART;
}

void monsync_rescue_init(struct monsync_object *obj)
{
	INIT_WORK(&obj->rescue, rescue);
	hrtimer_setup(&obj->rescue_timer, start_rescue, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
}
