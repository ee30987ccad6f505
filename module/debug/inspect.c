// SPDX-License-Identifier: GPL-2.0
/*
 * Reporting an object's state without acquiring it. A party is a holder or a waiter. The snapshot
 * of a single lock is atomic, unless listing its parties takes more than one bounded step. A set's
 * shares are read from the lines first, and its other parties from each lock afterwards.
 */
#include <linux/slab.h>
#include <linux/sort.h>
#include <linux/uaccess.h>

#include "debug.h"
#include "exit/exit.h"
#include "exit/members.h"
#include "kinds/kinds.h"
#include "lines/lines.h"

#define PARTIES_PER_STEP 1024

/* A party, and what it is sorted by. */
struct entry {
	struct monsync_ioc_party party;
	bool is_owner;
	u32 client_id;		/* of a set's holder, else 0 */
	unsigned int priority;
	ktime_t arrival;	/* for a holder, its position in the unsorted list */
};

/* Every party is counted in @out. Parties are also listed in @entries, up to @room of them. */
struct snapshot {
	struct monsync_ioc_inspect *out;
	struct entry *entries;
	u32 room, nr_entries;
};

/* How far the listing of one lock has got. */
struct cursor {
	u32 holders_left;
	struct monsync_request mark;	/* a dummy in lock->requests, after those already seen */
};

/* Ends the clients of dead tasks, so that they are not shown even if the reaper has yet to run. */
static void end_gone_clients(struct monsync_object *obj)
{
	struct monsync_client *client;
	unsigned int steps = 0;
	u32 id = 0;

	monsync_lock_object(obj);
	while ((client = monsync_client_after(obj, id))) {
		bool gone = monsync_is_gone(client);
		u32 this = client->id;

		if (!gone || monsync_client_end(client))
			id = this;
		if (gone || ++steps % PARTIES_PER_STEP == 0)
			monsync_relock_object(obj);
	}
	monsync_unlock_object(obj);
}

static struct entry *add_party(struct snapshot *snapshot, const struct monsync_client *client, u32 index, u64 count)
{
	struct entry *entry = &snapshot->entries[snapshot->nr_entries];

	*entry = (struct entry){
		.party = {
			.pid = pid_vnr(client->process->pid),
			.tid = client->thread ? pid_vnr(client->thread->pid) : 0,
			.count = min_t(u64, count, U32_MAX),
			.cond = index,
		},
		.arrival = snapshot->nr_entries,
	};
	snapshot->nr_entries++;
	return entry;
}

/* The tokens that the scan of a single semaphore has found in transfer in a client's line. */
static u64 tokens_in_transfer(const struct monsync_client *client)
{
	unsigned int nr;
	u64 count = 0;

	for (nr = 0; nr < MONSYNC_NR_ENTRIES; nr++)
		count += client->in_transfer[nr].count;
	return count;
}

/*
 * The shares that a holder has besides those in its hold. A semaphore's lines have just been
 * imported, so whatever has appeared in one since then was in transfer at that time.
 */
static u64 shares_outside(const struct monsync_hold *hold)
{
	const struct monsync_lock *lock = hold->lock;

	if (lock->obj->ops->has_tokens && !lock->obj->set)
		return lock->in_transfer ? tokens_in_transfer(hold->client) : 0;
	return lock->owner ? 0 : monsync_line_count(hold->client, lock->index);
}

/* Counts a holder, and lists it if there is room. @hold is NULL if its shares are all outside a hold. */
static void count_holder(struct snapshot *snapshot, const struct monsync_client *client,
			 const struct monsync_hold *hold, u32 index, u64 count)
{
	struct entry *entry;

	snapshot->out->nr_holders++;
	if (snapshot->nr_entries == snapshot->room)
		return;
	entry = add_party(snapshot, client, index, count);
	entry->party.state = MONSYNC_STATE_HOLDING;
	entry->party.op = hold ? monsync_holding_op(hold) : client->obj->ops->shared_op;
	entry->is_owner = hold && hold == hold->lock->owner;
	entry->client_id = client->obj->set ? client->id : 0;
}

static void add_hold(struct snapshot *snapshot, const struct monsync_hold *hold)
{
	count_holder(snapshot, hold->client, hold, hold->lock->index, hold->held + hold->granted + shares_outside(hold));
}

/* Calls @visit for each client that has a line. The object is locked, but is unlocked after every @step lines. */
static void visit_lines(struct snapshot *snapshot, struct monsync_object *obj, u32 step,
			void (*visit)(struct snapshot *snapshot, struct monsync_client *client))
{
	struct monsync_client *client;
	u32 nr;

	for (nr = MONSYNC_FIRST_LINE; nr < obj->nr_lines; nr++) {
		client = xa_load(&obj->lines, nr);
		if (client)
			visit(snapshot, client);
		if (nr % step == 0)
			monsync_relock_object(obj);
	}
}

/* Counts a borrower whose only tokens are in transfer. */
static void count_transfer(struct snapshot *snapshot, struct monsync_client *client)
{
	u64 count = tokens_in_transfer(client);

	if (count && !monsync_holds(&client->only_hold))
		count_holder(snapshot, client, NULL, 0, count);
}

static u32 state_of(const struct monsync_request *req)
{
	if (req->list == MONSYNC_URGENT)
		return MONSYNC_STATE_URGENT;
	return req->list < MONSYNC_COND && !req->obj->slots ? MONSYNC_STATE_QUEUED : MONSYNC_STATE_CONDITION;
}

static void add_waiter(struct snapshot *snapshot, const struct monsync_request *req, ktime_t now)
{
	struct entry *entry = add_party(snapshot, req->hold->client, req->hold->lock->index, req->count);

	if (req->waiter->sleeper)
		entry->party.tid = pid_vnr(req->waiter->sleeper->pid);
	entry->party.state = state_of(req);
	entry->party.op = req->op;
	entry->party.cond = req->index;
	if (req->obj->set && req->op == MONSYNC_OP_WAIT)
		entry->party.cond += req->hold->lock->index * MONSYNC_NR_CONDS;
	entry->party.waited_ns = max_t(s64, now - req->arrival, 0);
	entry->priority = req->priority;
	entry->arrival = req->arrival;
	snapshot->out->nr_waiters++;
}

/* Lists parties for one bounded step. Returns false if there may be more. */
static bool list_some(struct snapshot *snapshot, struct monsync_lock *lock, struct cursor *cursor,
		      ktime_t now)
{
	struct monsync_request *req;
	unsigned int steps = 0;

	for (; snapshot->nr_entries < snapshot->room && steps < PARTIES_PER_STEP; steps++) {
		if (cursor->holders_left && monsync_nr_holders(lock)) {
			add_hold(snapshot, monsync_rotate_holders(lock));
			cursor->holders_left--;
		} else if (!list_is_last(&cursor->mark.lock_link, &lock->requests)) {
			req = list_next_entry(&cursor->mark, lock_link);
			if (req->state == MONSYNC_QUEUED)
				add_waiter(snapshot, req, now);
			list_move(&cursor->mark.lock_link, &req->lock_link);
		} else {
			break;
		}
	}
	return steps < PARTIES_PER_STEP;
}

static void count_lock(struct snapshot *snapshot, struct monsync_object *obj, u32 index, ktime_t now)
{
	struct cursor cursor = {};
	struct monsync_ioc_inspect *out = snapshot->out;
	struct monsync_lock *lock;

	monsync_lock_object(obj);
	lock = monsync_get_lock(obj, index);
	if (!lock)
		goto end;
	if (!obj->set)
		monsync_import_all(lock, NULL);
	monsync_mark_dirty(lock);
	monsync_wake_waiters(lock);
	if (!obj->set && lock->in_transfer) {
		lock->nr_pins++;	/* or an unlock would clear in_transfer */
		visit_lines(snapshot, obj, PARTIES_PER_STEP, count_transfer);
		lock->nr_pins--;
		monsync_mark_dirty(lock);
	}
	out->value = obj->slots || obj->set ? 0 : monsync_free_tokens(lock);
	if (obj->ops->has_tokens && lock->tokens < 0)
		out->owed = -lock->tokens;
	if (obj->parties && !obj->broken)
		out->value = atomic64_read(lock->word) & MONSYNC_WORD_VALUE;
	out->consistent &= !lock->inconsistent;
	if (lock->owner && !obj->set && time_after(jiffies, lock->owned_since))
		out->held_ns = (u64)(jiffies - lock->owned_since - 1) * TICK_NSEC;
	cursor.holders_left = monsync_nr_holders(lock);
	if (monsync_nr_holders(lock) + lock->nr_waiters > snapshot->room - snapshot->nr_entries) {
		out->nr_holders += monsync_nr_holders(lock);
		out->nr_waiters += lock->nr_waiters;
		goto end;
	}
	lock->nr_pins++;
	list_add(&cursor.mark.lock_link, &lock->requests);
	while (!list_some(snapshot, lock, &cursor, now))
		monsync_relock_object(obj);
	list_del(&cursor.mark.lock_link);
	lock->nr_pins--;
	monsync_mark_dirty(lock);
end:
	out->contended = obj->contended;
	out->deaths = obj->deaths;
	out->deadlocks = obj->deadlocks;
	out->nr_lost = obj->members ? obj->members->nr_lost : 0;
	out->nr_members = obj->members ? bitmap_weight(obj->members->numbers, MONSYNC_NR_MEMBERS) - out->nr_lost : 0;
	monsync_unlock_object(obj);
}

/* Is entry @nr the client's first for its lock, and a share that count_lock() will not list? */
static bool is_only_in_line(struct monsync_client *client, unsigned int nr, u32 index)
{
	struct monsync_object *set = client->obj;
	atomic64_t *word = index < set->count ? monsync_set_word(set->set, index) : NULL;
	struct monsync_lock *lock = word ? monsync_set_find(set->set, index) : NULL;
	struct monsync_hold *hold = lock ? monsync_hold_find(client, lock) : NULL;
	u64 value = word ? atomic64_read(word) : 0, other;

	while (nr--) {
		other = atomic64_read(monsync_entry(client, nr));
		if (other && monsync_index_in(set, other) == index)
			return false;
	}
	if (hold && monsync_holds(hold))
		return false;
	/* A reader fills its entry before it knows whether there is a writer. */
	return set->ops->has_tokens ||
	       (value & MONSYNC_HINT_OF(client->line_nr) && (value & MONSYNC_WORD_CLAIM || !(value & MONSYNC_WORD_VALUE)));
}

static void count_set_line(struct snapshot *snapshot, struct monsync_client *client)
{
	unsigned int nr;

	for (nr = 0; nr < MONSYNC_NR_ENTRIES; nr++) {
		u64 value = atomic64_read(monsync_entry(client, nr));
		u32 index = monsync_index_in(client->obj, value);
		u64 count = value && is_only_in_line(client, nr, index) ? monsync_line_count(client, index) : 0;

		if (count)
			count_holder(snapshot, client, NULL, index, count);
	}
}

static void take_snapshot(struct monsync_object *obj, struct snapshot *snapshot)
{
	ktime_t now = ktime_get();
	u32 index;

	snapshot->nr_entries = 0;
	snapshot->out->nr_holders = 0;
	snapshot->out->nr_waiters = 0;
	snapshot->out->consistent = 1;
	snapshot->out->held_ns = 0;
	snapshot->out->owed = 0;
	end_gone_clients(obj);
	if (obj->set) {
		monsync_lock_object(obj);
		visit_lines(snapshot, obj, MONSYNC_LINES_PER_STEP, count_set_line);
		monsync_unlock_object(obj);
		monsync_for_each_in_use(obj, index)
			if (index)
				count_lock(snapshot, obj, index, now);
	}
	if (obj->slots)
		count_lock(snapshot, obj, MONSYNC_EVENT_ROOM, now);
	/* Lock 0 goes last and always, so that the object's counts are read, and are the latest. */
	count_lock(snapshot, obj, 0, now);
}

/**
 * monsync_inspect_counts() - report an object's state and counters, without listing its parties
 * @obj: the object
 * @out: receives the result
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_inspect_counts(struct monsync_object *obj, struct monsync_ioc_inspect *out)
{
	take_snapshot(obj, &(struct snapshot){ .out = out });
}

/* Within a state, a set's parties are sorted by lock, and condition waiters by condition. */
static u32 group_of(const struct monsync_ioc_party *party)
{
	bool off_its_condition = party->state != MONSYNC_STATE_CONDITION &&
				 monsync_op_suspends(party->op);

	return off_its_condition ? 0 : party->cond;
}

static int compare_entries(const void *left, const void *right)
{
	const struct entry *a = left, *b = right;

	cond_resched(); /* sort() does not */
	if (a->party.state != b->party.state)
		return a->party.state < b->party.state ? -1 : 1;
	if (group_of(&a->party) != group_of(&b->party))
		return group_of(&a->party) < group_of(&b->party) ? -1 : 1;
	if (a->is_owner != b->is_owner)
		return a->is_owner ? -1 : 1;
	if (a->client_id != b->client_id)
		return a->client_id < b->client_id ? -1 : 1;
	if (a->priority != b->priority)
		return a->priority > b->priority ? -1 : 1;
	return a->arrival < b->arrival ? -1 : a->arrival > b->arrival;
}

/*
 * Holders can change while the object is unlocked, between two steps or between a set's lines and its
 * locks. If a lock is listed with an owner, its other holders had left by then. If a share was
 * imported from a set's line meanwhile, its client is listed twice, and either entry will do.
 *
 * The list is sorted and not empty. So holders come before waiters, an owner comes first among its
 * lock's holders, and a client's two entries are adjacent. A holder's cond is its lock's index.
 */
static void drop_stale_holders(struct snapshot *snapshot)
{
	struct entry *entry, *kept = snapshot->entries;

	for (entry = kept + 1; entry < snapshot->entries + snapshot->nr_entries; entry++) {
		if (entry->party.state == MONSYNC_STATE_HOLDING && entry->party.cond == kept->party.cond &&
		    (kept->is_owner || (entry->client_id && entry->client_id == kept->client_id)))
			snapshot->out->nr_holders--;
		else
			*++kept = *entry;
		cond_resched();
	}
	snapshot->nr_entries = snapshot->out->nr_holders + snapshot->out->nr_waiters;
}

static int copy_parties(struct snapshot *snapshot, struct monsync_ioc_party __user *user)
{
	u32 i;

	sort(snapshot->entries, snapshot->nr_entries, sizeof(*snapshot->entries), compare_entries, NULL);
	if (snapshot->nr_entries)
		drop_stale_holders(snapshot);
	for (i = 0; i < snapshot->nr_entries; i++) {
		if (copy_to_user(&user[i], &snapshot->entries[i].party, sizeof(*user)))
			return -EFAULT;
		cond_resched();
	}
	return 0;
}

/**
 * monsync_inspect_parties() - report an object's state, and list its holders and waiters
 * @obj: the object
 * @args: a kernel copy of the ioctl's argument. It names the user's array, and receives the state
 *   and the counts.
 *
 * The kernel's buffer is sized by the number of parties, however large a capacity the caller
 * claims.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, -ENOMEM, -EFAULT, or -ERANGE if the parties do not fit. The counts are valid with
 * -ERANGE too, but a set's count of holders may then be too high.
 */
int monsync_inspect_parties(struct monsync_object *obj, struct monsync_ioc_inspect *args)
{
	struct snapshot snapshot = { .out = args };
	int err = -ERANGE;
	u32 count;

	for (;;) {
		take_snapshot(obj, &snapshot);
		count = args->nr_holders + args->nr_waiters;
		if (count == snapshot.nr_entries || count > args->capacity)
			break;
		kvfree(snapshot.entries);
		snapshot.room = min_t(u64, 2ULL * count, args->capacity);
		snapshot.entries = kvmalloc_array(snapshot.room, sizeof(*snapshot.entries),
						  GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
		if (!snapshot.entries)
			return -ENOMEM;
	}
	if (count == snapshot.nr_entries)
		err = copy_parties(&snapshot, u64_to_user_ptr(args->parties));
	kvfree(snapshot.entries);
	return err;
}

static bool is_inconsistent(struct monsync_object *set, u32 index)
{
	struct monsync_lock *lock;
	bool inconsistent;

	monsync_lock_object(set);
	lock = monsync_get_lock(set, index);
	inconsistent = lock && lock->inconsistent;
	monsync_unlock_object(set);
	return inconsistent;
}

/**
 * monsync_inspect_inconsistent() - list the inconsistent locks of a set
 * @set: the set
 * @args: a kernel copy of the ioctl's argument. The user's array receives as many indexes as fit,
 *   and count receives the total.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0 or -EFAULT.
 */
int monsync_inspect_inconsistent(struct monsync_object *set, struct monsync_ioc_inconsistent *args)
{
	u32 __user *indexes = u64_to_user_ptr(args->indexes);
	u32 index;

	args->count = 0;
	end_gone_clients(set);
	monsync_for_each_in_use(set, index) {
		if (!is_inconsistent(set, index))
			continue;
		if (args->count < args->capacity && put_user(index, &indexes[args->count]))
			return -EFAULT;
		args->count++;
	}
	return 0;
}
