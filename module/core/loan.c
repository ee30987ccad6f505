// SPDX-License-Identifier: GPL-2.0
/*
 * Priority inheritance: who lends how much to whom.
 *
 * A lock lends its owner the priority of its most urgent waiter, and a thread's
 * loan is the greatest that its locks lend it. A section can only note that a
 * loan is stale, since changing a priority may sleep. section.c applies stale
 * loans afterwards, and follows each borrower to the lock that it waits for.
 */
#include "client.h"
#include "lender.h"
#include "loan.h"
#include "queue.h"

/* Guards the list, and the fields of locks and actors that are marked as this file's. */
static DEFINE_SPINLOCK(loans_lock);
static LIST_HEAD(stale);

/* A thread that waits for a signal does not wait for the owner. */
static unsigned int most_urgent(struct monsync_lock *lock)
{
	static const u32 queues[] = { MONSYNC_Q_URGENT, MONSYNC_Q_READERS, MONSYNC_Q_ENTRY };
	const struct monsync_request *req;
	unsigned int i, priority = 0;

	for (i = 0; i < ARRAY_SIZE(queues); i++) {
		req = monsync_queue_first(lock, queues[i]);
		if (req)
			priority = max(priority, req->priority);
	}
	return priority;
}

/*
 * Last in, first out, so that a chain is followed to its end before the next is
 * begun. But the caller's own loan goes last: without it, the caller may lose its CPU.
 */
static void mark_stale(struct monsync_actor *thread)
{
	if (list_empty(&thread->of_stale))
		refcount_inc(&thread->ref);
	if (thread->task == current)
		list_move_tail(&thread->of_stale, &stale);
	else
		list_move(&thread->of_stale, &stale);
}

/*
 * At the end of a section. A lock pins its borrower, which may have died in this
 * one. Only a scribbled word can name an owner that has no lender.
 */
void monsync_loan_update(struct monsync_lock *lock)
{
	struct monsync_actor *old = lock->borrower;
	struct monsync_actor *owner = lock->owner ? lock->owner->client->thread : NULL;
	unsigned int lent = owner && owner->lender ? most_urgent(lock) : 0;
	struct monsync_actor *borrower = lent ? owner : NULL;

	if (borrower == old && lent == lock->lent)
		return;
	spin_lock(&loans_lock);
	if (old) {
		list_del(&lock->of_borrower);
		mark_stale(old);
		refcount_dec(&old->ref);
	}
	lock->borrower = borrower;
	lock->lent = lent;
	if (borrower) {
		refcount_inc(&borrower->ref);
		list_add(&lock->of_borrower, &borrower->loans);
		mark_stale(borrower);
	}
	spin_unlock(&loans_lock);
}

/* Gives the request the priority that its thread has now, with a loan only while it follows one. */
static void requeue(struct monsync_request *req, const struct monsync_actor *thread)
{
	unsigned int loan = thread->blocked == req ? thread->loan : 0;
	unsigned int priority = max(loan, monsync_priority_of(thread->task));

	if (req->state != MONSYNC_QUEUED || req->priority == priority)
		return;
	req->priority = priority;
	monsync_queue_put(req, req->queue);
}

/* In a section: from now on, what the caller borrows it lends on through @req. */
void monsync_loan_block(struct monsync_request *req)
{
	spin_lock(&loans_lock);
	req->waiter->sleeper->blocked = req;
	requeue(req, req->waiter->sleeper);
	spin_unlock(&loans_lock);
}

void monsync_loan_unblock(struct monsync_request *req)
{
	spin_lock(&loans_lock);
	req->waiter->sleeper->blocked = NULL;
	requeue(req, req->waiter->sleeper);
	spin_unlock(&loans_lock);
}

/* A caller sees what its own section has marked, unless another is applying it. */
bool monsync_loans_are_stale(void)
{
	return !list_empty(&stale);
}

static unsigned int loan_of(const struct monsync_actor *thread)
{
	const struct monsync_lock *lock;
	unsigned int loan = 0;

	list_for_each_entry(lock, &thread->loans, of_borrower)
		loan = max(loan, lock->lent);
	return loan;
}

/*
 * Brings one stale loan up to date; one caller at a time. Returns the thread, or
 * NULL if there was none. If the change concerns an object that the thread waits
 * for, that is in @blocked_on. The caller gets a reference to each.
 */
struct monsync_actor *monsync_loan_apply_next(struct monsync_object **blocked_on)
{
	struct monsync_actor *thread;
	bool changed = false;
	unsigned int loan;

	*blocked_on = NULL;
	spin_lock(&loans_lock);
	thread = list_first_entry_or_null(&stale, struct monsync_actor, of_stale);
	if (thread) {
		list_del_init(&thread->of_stale);
		loan = loan_of(thread);
		changed = loan != thread->loan;
		thread->loan = loan;
		if (changed && thread->blocked)
			*blocked_on = monsync_object_get(thread->blocked->obj);
	}
	spin_unlock(&loans_lock);
	if (changed)
		monsync_lender_lend(thread->lender, loan);
	return thread;
}

/* In a section of @obj, which the thread may have stopped waiting for. */
void monsync_loan_requeue(struct monsync_actor *thread, struct monsync_object *obj)
{
	spin_lock(&loans_lock);
	if (thread->blocked && thread->blocked->obj == obj)
		requeue(thread->blocked, thread);
	spin_unlock(&loans_lock);
}
