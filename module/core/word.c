// SPDX-License-Identifier: GPL-2.0
/*
 * The shared word, whose layout is in the uapi header.
 *
 * While it is open, the library changes it and the object's fields lag behind.
 * Closing it turns the changes into holds; publishing writes the holds back.
 * Nothing else in the module reads it. Any client can write anything there, so
 * what is read only ever chooses among clients that the module has on record.
 */
#include "core.h"

static atomic64_t *word_of(struct monsync_object *obj)
{
	return (atomic64_t *)&obj->page->word;
}

static void adjust_seats(struct monsync_object *obj, unsigned long seats, int held)
{
	for (; seats; seats &= seats - 1)
		monsync_hold_adjust(obj->seats[__ffs(seats)], held, 0);
}

/* Releases come first, so that an owner and shares never meet. */
static void decode(struct monsync_object *obj, u64 word)
{
	u32 seats = (word >> MONSYNC_SEAT_SHIFT) & obj->seats_lent;
	u32 taken = seats & ~obj->seats_holding;
	struct monsync_client *writer = NULL, *reader = NULL;
	u32 value = word & MONSYNC_WORD_VALUE;
	bool orphaned = false;

	if (obj->kind == MONSYNC_KIND_SEM) {
		obj->tokens = value;
	} else if (obj->kind == MONSYNC_KIND_RWLOCK && word & MONSYNC_WORD_READING) {
		reader = monsync_client_by_id(obj, value);
	} else if (value) {
		writer = monsync_client_by_id(obj, value);
		orphaned = !writer;
	}

	adjust_seats(obj, obj->seats_holding & ~seats, -1);
	if (obj->standing && obj->standing != reader) {
		monsync_hold_adjust(obj->standing, -1, 0);
		obj->standing = NULL;
	}
	if (obj->owner && obj->owner != writer)
		monsync_hold_adjust(obj->owner, -1, 0);
	if (obj->owner)
		return;

	adjust_seats(obj, taken, 1);
	if (reader && reader != obj->standing) {
		obj->standing = reader;
		monsync_hold_adjust(reader, 1, 0);
	}
	if (writer && !obj->shares) {
		obj->owner = writer;
		monsync_hold_adjust(writer, 1, 0);
	}
	if (orphaned)
		monsync_hold_owner_died(obj);
}

void monsync_word_close(struct monsync_object *obj)
{
	u64 word;

	lockdep_assert_held(&obj->lock);
	if (!(obj->published & MONSYNC_WORD_CLOSED)) {
		/* Not atomic64_fetch_or(), a loop that a client could keep going. */
		atomic64_or(MONSYNC_WORD_CLOSED, word_of(obj));
		/* Pairs with the library's release: see all that the last holder did. */
		smp_mb__after_atomic();
		word = atomic64_read(word_of(obj)) & ~MONSYNC_WORD_CLOSED;
		if (word != obj->published)
			decode(obj, word);
	}
	if (READ_ONCE(obj->page->posted))
		monsync_monitor_deliver(obj, xchg(&obj->page->posted, 0));
}

static u64 encode(const struct monsync_object *obj)
{
	u64 word = (u64)obj->seats_holding << MONSYNC_SEAT_SHIFT;

	if (obj->owner)
		return obj->owner->held ? obj->owner->id : 0;
	if (obj->standing)
		word |= MONSYNC_WORD_READING | obj->standing->id;
	if (obj->shares && obj->shares > hweight32(obj->seats_holding) + !!obj->standing)
		word |= MONSYNC_WORD_UNSEATED;
	return word | min(obj->tokens, MONSYNC_WORD_VALUE);
}

static ktime_t handover_due(const struct monsync_object *obj)
{
	return obj->last_handover + MONSYNC_PATIENCE_NS;
}

/* Could a release go unnoticed by the module, with nobody the worse for it? */
static bool may_open(struct monsync_object *obj)
{
	if (obj->inconsistent || monsync_is_polled(obj))
		return false;
	if (obj->owner && (obj->owner->held != 1 || obj->owner->promised))
		return false;
	if (RB_EMPTY_ROOT(&obj->queues))
		return true;
	if (obj->kind != MONSYNC_KIND_MONITOR || monsync_queue_first(obj, MONSYNC_Q_URGENT))
		return false;
	/* A nudged entrant is sure to come here, and speaks for those behind it. */
	if (obj->nudged)
		return ktime_get() < handover_due(obj);
	return !monsync_queue_first(obj, MONSYNC_Q_ENTRY);
}

/* A timer that is still queued after a store and a barrier will see that store. */
void monsync_word_arm_timer(struct monsync_object *obj)
{
	lockdep_assert_held(&obj->lock);
	if (!hrtimer_is_queued(&obj->closer))
		hrtimer_start(&obj->closer, handover_due(obj), HRTIMER_MODE_ABS_HARD);
}

void monsync_word_publish(struct monsync_object *obj)
{
	lockdep_assert_held(&obj->lock);
	obj->published = encode(obj) | (may_open(obj) ? 0 : MONSYNC_WORD_CLOSED);
	atomic64_set_release(word_of(obj), obj->published);
	if (!obj->nudged || obj->published & MONSYNC_WORD_CLOSED)
		return;
	/* Pairs with close_for_handover(). */
	smp_mb();
	monsync_word_arm_timer(obj);
}

/* A guess, made without the lock, at whether nobody is inside a monitor. */
bool monsync_word_looks_free(struct monsync_object *obj)
{
	if (data_race(obj->published) & MONSYNC_WORD_CLOSED) /* the word lags behind */
		return !data_race(obj->owner); /* never followed */
	return !(atomic64_read(word_of(obj)) & MONSYNC_WORD_VALUE);
}

/*
 * The nudged entrant may get no CPU until a release hands over, and that takes an
 * ioctl. If it was left asleep, there may be no release to come.
 */
static enum hrtimer_restart close_for_handover(struct hrtimer *timer)
{
	struct monsync_object *obj = container_of(timer, struct monsync_object, closer);

	/* Either monsync_word_arm_timer() sees the timer gone, or we see what came before it. */
	smp_mb();
	if (READ_ONCE(obj->nudged))
		atomic64_or(MONSYNC_WORD_CLOSED, word_of(obj));
	monsync_waiter_rouse(obj);
	return HRTIMER_NORESTART;
}

void monsync_word_init(struct monsync_object *obj)
{
	obj->published = MONSYNC_WORD_CLOSED;
	hrtimer_setup(&obj->closer, close_for_handover, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_HARD);
}

static bool has_spare_seats(const struct monsync_object *obj)
{
	return obj->kind != MONSYNC_KIND_MONITOR &&
	       obj->seats_lent != GENMASK(MONSYNC_NR_SEATS - 1, 0);
}

static void seat(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;
	unsigned int nr = ffz(obj->seats_lent);

	obj->seats[nr] = client;
	client->seat = BIT(nr);
	obj->seats_lent |= client->seat;
	WRITE_ONCE(obj->page->spare_seats, has_spare_seats(obj));
	monsync_hold_adjust(client, 0, 0);
}

/*
 * A seat is only taken back from a client that has ended: a live one could be
 * just about to set its bit.
 */
void monsync_word_unseat(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;

	obj->seats_lent &= ~client->seat;
	WRITE_ONCE(obj->page->spare_seats, has_spare_seats(obj));
}

long monsync_ioctl_join(struct monsync_handle *handle, unsigned long arg)
{
	struct monsync_client *client = monsync_client_lock(handle);
	struct monsync_ioc_join join;

	if (IS_ERR(client))
		return PTR_ERR(client);
	if (!client->seat && has_spare_seats(handle->obj))
		seat(client);
	join.id = client->id;
	join.seat = (u64)client->seat << MONSYNC_SEAT_SHIFT;
	monsync_unlock(handle->obj);
	return copy_to_user((void __user *)arg, &join, sizeof(join)) ? -EFAULT : 0;
}
