// SPDX-License-Identifier: GPL-2.0
/*
 * Queues with slots. The library moves the slots, and the module never changes them. The module
 * keeps two eventcounts to wait on, and counts the clients that end while they are busy.
 *
 * An eventcount is a semaphore whose tokens are wake-ups, so its waiters follow the rule of waiting
 * in core/request.c. But they compete for slots in user space, which adds three things.
 *
 * - Tickets. The eventcount's word in the page counts the notifications. A waiter sets
 *   MONSYNC_EVENT_WANTED there, looks at the queue once more, and sleeps unless the count has
 *   changed. So the module never clears that flag without also changing the count.
 * - Acknowledgements. A woken thread can be stopped, throttled or killed on its way from the module
 *   to the slots, so it reports in the page that it has got there. The wake timeout notifies again
 *   for each wake-up that has not been acknowledged.
 * - MONSYNC_EVENT_HANDOFF. This flag is set from when there is a handoff waiter until that waiter
 *   has acknowledged its wake-up. Running threads then leave the last message, or the last free
 *   slot, alone.
 */
#include <linux/mm.h>
#include <linux/slab.h>

#include "debug/trace.h"
#include "kinds.h"

/* The list of polled requests. A notification wakes them all, since an event loop may be slow to act. */
#define POLLERS(lock) (MONSYNC_COND + (lock)->index)

static struct monsync_eventcount *eventcount_of(struct monsync_lock *lock)
{
	return container_of(lock, struct monsync_eventcount, lock);
}

/**
 * monsync_event_notify() - notify an eventcount
 * @lock: the eventcount's lock
 * @count: how many sleepers to wake; 0 does nothing
 *
 * The sleepers, and all the pollers, are woken when the object is unlocked.
 *
 * Context: The object is locked.
 */
void monsync_event_notify(struct monsync_lock *lock, u32 count)
{
	struct monsync_eventcount *event = eventcount_of(lock);

	if (!count)
		return;
	lock->tokens = min_t(u64, lock->tokens + count, lock->nr_waiters);
	event->count += MONSYNC_EVENT_STEP;
	event->notified_at = lock->obj->last_arrival;
	lock->obj->changed = true;
}

static void write_word(struct monsync_lock *lock, u32 word)
{
	/*
	 * Orders the notifier's changes to the slots before the new count. It pairs with the atomic
	 * OR by which the library sets MONSYNC_EVENT_WANTED, before it looks at the slots.
	 */
	smp_store_release(&lock->obj->page->eventcounts[lock->index], word);
}

/**
 * monsync_event_check_ticket() - check that a waiter has missed no notification
 * @lock: the eventcount's lock
 * @ticket: the eventcount's word, as it was before the caller looked at the queue and found nothing
 *
 * If the ticket is current, whatever earlier notifications announced has been taken, so their
 * unused wake-ups are dropped. During a handoff one wake-up is kept, because the caller may have
 * left a message or a slot to the handoff waiter.
 *
 * Context: The object is locked.
 * Return: True if the ticket is current, and the caller may sleep.
 */
bool monsync_event_check_ticket(struct monsync_lock *lock, u32 ticket)
{
	struct monsync_eventcount *event = eventcount_of(lock);

	if ((ticket & -MONSYNC_EVENT_STEP) != event->count) {
		write_word(lock, event->published | MONSYNC_EVENT_WANTED); /* in case it was overwritten */
		return false;
	}
	lock->tokens = event->published & MONSYNC_EVENT_HANDOFF && lock->tokens && lock->nr_waiters;
	return true;
}

/**
 * monsync_event_take_wakeup() - use up a wake-up, for a waiter whose request has been granted
 * @lock: the eventcount's lock
 *
 * Context: The object is locked.
 * Return: The round in which the waiter has to acknowledge the wake-up.
 */
u32 monsync_event_take_wakeup(struct monsync_lock *lock)
{
	struct monsync_eventcount *event = eventcount_of(lock);

	lock->tokens--;
	event->wakeups++;
	event->handed_off = event->published & MONSYNC_EVENT_HANDOFF;
	return event->round;
}

/**
 * monsync_event_poll() - enqueue an event loop's request on an eventcount
 * @req: an attached, polled request
 *
 * Context: The object is locked.
 */
void monsync_event_poll(struct monsync_request *req)
{
	trace_monsync_block(req->hold->client, req->op, req->count);
	req->obj->contended++;
	monsync_waitlist_put(req, POLLERS(req->hold->lock));
}

/* A client can write any number of acknowledgements to the page. */
static u32 nr_unacknowledged(struct monsync_lock *lock)
{
	u32 acks = lower_32_bits(READ_ONCE(lock->obj->page->acks[lock->index]));

	return eventcount_of(lock)->wakeups - min(acks, eventcount_of(lock)->wakeups);
}

static struct monsync_request *slots_next(struct monsync_lock *lock)
{
	struct monsync_request *poller = monsync_first(lock, POLLERS(lock));

	return poller && poller->arrival <= eventcount_of(lock)->notified_at ? poller : monsync_sem_next(lock);
}

/* Repeats the unacknowledged wake-ups. The new round keeps a late acknowledgement from being counted. */
static void repeat_wakeups(struct monsync_lock *lock)
{
	struct monsync_eventcount *event = eventcount_of(lock);

	monsync_event_notify(lock, nr_unacknowledged(lock));
	event->wakeups = 0;
	event->round++;
	WRITE_ONCE(lock->obj->page->acks[lock->index], (u64)event->round << 32);
}

static bool slots_wake_timed_out(struct monsync_lock *lock)
{
	repeat_wakeups(lock);
	return true;
}

static void publish(struct monsync_lock *lock, u32 flags)
{
	struct monsync_eventcount *event = eventcount_of(lock);

	if (lock->nr_waiters > lock->tokens || monsync_first(lock, POLLERS(lock)) ||
	    lock->obj->polled_events & BIT(lock->index))
		flags |= MONSYNC_EVENT_WANTED;
	if (lock->nr_waiters)
		flags |= MONSYNC_EVENT_WAITERS;
	if ((event->count | flags) == event->published)
		return;
	if (!(flags & MONSYNC_EVENT_WANTED))
		event->count += MONSYNC_EVENT_STEP;
	event->published = event->count | flags;
	write_word(lock, event->published);
}

static bool update_eventcount(struct monsync_lock *lock)
{
	struct monsync_eventcount *event = eventcount_of(lock);
	bool was_handoff = event->published & MONSYNC_EVENT_HANDOFF;
	bool in_flight = nr_unacknowledged(lock);
	bool handoff = lock->handoff || (was_handoff && in_flight);
	bool done;

	/*
	 * The handoff waiter has looked at the queue, or has stopped waiting. Another thread may
	 * have gone to sleep because the last message or slot was reserved, so wake one sleeper.
	 */
	if (was_handoff && !in_flight && (event->handed_off || !lock->handoff)) {
		event->handed_off = false;
		monsync_event_notify(lock, 1);
	}
	done = !lock->nr_waiters || monsync_wake_waiters(lock);
	if (in_flight && (handoff || monsync_has_sleepers(lock)))
		monsync_arm_wake_timeout(lock);
	publish(lock, handoff ? MONSYNC_EVENT_HANDOFF : 0);
	return done;
}

static bool slots_before_unlock(struct monsync_object *obj)
{
	bool done;

	if (!monsync_is_polled(obj))
		obj->polled_events = 0;
	done = update_eventcount(&obj->eventcounts[MONSYNC_EVENT_MESSAGE].lock);
	return update_eventcount(&obj->eventcounts[MONSYNC_EVENT_ROOM].lock) && done;
}

/**
 * monsync_slots_is_busy() - does a client hold a slot, or owe a notification?
 * @client: a client of any object
 *
 * The client itself writes the counters that this reads. False values can harm only a queue that
 * the client could write to anyway.
 *
 * Context: The object is locked.
 * Return: True if the client's counters say so.
 */
bool monsync_slots_is_busy(const struct monsync_client *client)
{
	const struct monsync_counter *counters;
	u32 nr, sum = 0;

	if (!client->counters)
		return false;
	counters = page_address(client->counters);
	for (nr = 0; nr < MONSYNC_NR_COUNTERS; nr++)
		sum += READ_ONCE(counters[nr].own) + READ_ONCE(counters[nr].shared);
	return sum;
}

/*
 * The client may have had a wake-up that it will never acknowledge. Those are repeated now, or else
 * the last message or slot would stay reserved for it until the wake timeout.
 *
 * If it was busy, a waiter on each eventcount is woken, to reclaim the client's slots and send the
 * notifications that it owed.
 */
static void slots_client_ended(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;
	u32 nr;

	for (nr = 0; nr < MONSYNC_NR_EVENTS; nr++)
		if (nr_unacknowledged(&obj->eventcounts[nr].lock))
			repeat_wakeups(&obj->eventcounts[nr].lock);
	if (!monsync_slots_is_busy(client))
		return;
	WRITE_ONCE(obj->ends, obj->ends + 1);
	/*
	 * Orders all that the client wrote before the new count. It pairs with the load of the
	 * count in the library's finished_pass(), before a pass over the slots.
	 */
	smp_store_release(&obj->page->ends, obj->ends);
	for (nr = 0; nr < MONSYNC_NR_EVENTS; nr++)
		monsync_event_notify(&obj->eventcounts[nr].lock, 1);
}

/* Wakes every waiter that the loss concerns. The library then reads the page's flag, and waits no more. */
static void slots_broken_changed(struct monsync_object *obj, u32 added)
{
	if (added & BIT(MONSYNC_ROLE_PRODUCER))
		monsync_event_notify(&obj->eventcounts[MONSYNC_EVENT_MESSAGE].lock, MONSYNC_NOTIFY_ALL);
	if (added & BIT(MONSYNC_ROLE_CONSUMER))
		monsync_event_notify(&obj->eventcounts[MONSYNC_EVENT_ROOM].lock, MONSYNC_NOTIFY_ALL);
}

static struct monsync_lock *slots_get_lock(struct monsync_object *obj, u32 index)
{
	return &obj->eventcounts[index != MONSYNC_EVENT_MESSAGE].lock;
}

static struct monsync_hold *slots_alloc_hold(struct monsync_client *client, struct monsync_lock *lock)
{
	return lock->index == MONSYNC_EVENT_ROOM ? &client->room_hold : &client->only_hold;
}

static int slots_create(struct monsync_object *obj, const struct monsync_ioc_create *args)
{
	u32 nr;

	obj->slots = args->count;
	obj->message_size = args->message_size;
	obj->data_size = obj->slots * MONSYNC_SLOT_STRIDE(obj->message_size);
	obj->annex_size = MONSYNC_SLOTS_ANNEX(obj->slots);
	obj->eventcounts = kcalloc(MONSYNC_NR_EVENTS, sizeof(*obj->eventcounts), GFP_KERNEL_ACCOUNT);
	if (!obj->eventcounts)
		return -ENOMEM;
	for (nr = 0; nr < MONSYNC_NR_EVENTS; nr++) {
		monsync_init_lock(&obj->eventcounts[nr].lock, obj, NULL);
		obj->eventcounts[nr].lock.index = nr;
	}
	return 0;
}

static void slots_destroy(struct monsync_object *obj)
{
	kfree(obj->eventcounts);
}

const struct monsync_kind_ops monsync_slots_ops = {
	.name		= "slots",
	.kind		= MONSYNC_KIND_SLOTS,
	.ioctl_class	= MONSYNC_KIND_SLOTS,
	.roles		= MONSYNC_QUEUE_ROLES,
	.by_process	= true,
	.can_acquire	= monsync_sem_can_acquire,
	.next_waiter	= slots_next,
	.create		= slots_create,
	.destroy	= slots_destroy,
	.get_lock	= slots_get_lock,
	.alloc_hold	= slots_alloc_hold,
	.before_unlock	= slots_before_unlock,
	.client_ended	= slots_client_ended,
	.broken_changed	= slots_broken_changed,
	.wake_timed_out	= slots_wake_timed_out,
	.poll		= monsync_slots_poll,
	.wake_pollers	= monsync_queue_wake_pollers,
};
