// SPDX-License-Identifier: GPL-2.0
/*
 * Looking at an object without taking it. Each lock is seen at one instant,
 * unless it has more parties than one update should go through.
 */
#include <linux/slab.h>
#include <linux/sort.h>
#include <linux/uaccess.h>

#include "core/client.h"
#include "core/hold.h"
#include "core/reap.h"
#include "core/request.h"
#include "core/serve.h"
#include "core/sweep.h"
#include "core/update.h"
#include "inspect.h"

#define PARTIES_PER_UPDATE 1024

struct entry {
	struct monsync_ioc_party party;
	unsigned int priority;
	ktime_t place;
};

/* Counts every party in @out, and lists them if they fit in @room. */
struct census {
	struct monsync_ioc_inspect *out;
	struct entry *entries;
	u32 room, listed;
};

/* How far the listing of one lock has got. */
struct cursor {
	u32 holders_left;
	struct monsync_request mark;	/* an idle one among the lock's requests, after those seen */
};

/* So that what has ended is not shown, even before the reaper has got to it. */
static void reap_the_gone(struct monsync_object *obj)
{
	struct monsync_client *client;
	unsigned int steps = 0;
	u32 id = 0;

	monsync_begin(obj);
	while ((client = monsync_client_after(obj, id))) {
		bool gone = monsync_is_gone(client);
		u32 this = client->id;

		if (!gone || monsync_client_end(client))
			id = this;
		if (gone || ++steps % PARTIES_PER_UPDATE == 0)
			monsync_pause(obj);
	}
	monsync_end(obj);
}

static struct entry *add_party(struct census *census, const struct monsync_hold *hold, u64 count)
{
	const struct monsync_client *client = hold->client;
	struct entry *entry = &census->entries[census->listed];

	*entry = (struct entry){
		.party = {
			.pid = pid_vnr(client->process->pid),
			.tid = client->thread ? pid_vnr(client->thread->pid) : 0,
			.count = min_t(u64, count, U32_MAX),
			.cond = hold->lock->index,
		},
		.place = census->listed++,
	};
	return entry;
}

static void add_holder(struct census *census, const struct monsync_hold *hold)
{
	struct entry *entry = add_party(census, hold, hold->held + hold->promised);

	entry->party.state = MONSYNC_STATE_HOLDING;
	entry->party.op = monsync_holding_op(hold);
	census->out->nr_holders++;
}

static u32 state_of(const struct monsync_request *req)
{
	if (req->list == MONSYNC_URGENT)
		return MONSYNC_STATE_URGENT;
	return req->list < MONSYNC_COND && !req->obj->slots ? MONSYNC_STATE_QUEUED : MONSYNC_STATE_CONDITION;
}

static void add_waiter(struct census *census, const struct monsync_request *req, ktime_t now)
{
	struct entry *entry = add_party(census, req->hold, req->count);

	if (req->waiter->sleeper)
		entry->party.tid = pid_vnr(req->waiter->sleeper->pid);
	entry->party.state = state_of(req);
	entry->party.op = req->op;
	entry->party.cond = req->index;
	if (req->obj->table && req->op == MONSYNC_OP_WAIT)
		entry->party.cond += req->hold->lock->index * MONSYNC_NR_CONDS;
	entry->party.waited_ns = max_t(s64, now - req->place, 0);
	entry->priority = req->priority;
	entry->place = req->place;
	census->out->nr_waiters++;
}

/* Returns false if there is more to list in another update. */
static bool list_some(struct census *census, struct monsync_lock *lock, struct cursor *cursor,
		      ktime_t now)
{
	struct monsync_request *req;
	unsigned int steps = 0;

	for (; census->listed < census->room && steps < PARTIES_PER_UPDATE; steps++) {
		if (cursor->holders_left && monsync_nr_holders(lock)) {
			add_holder(census, monsync_rotate_holders(lock));
			cursor->holders_left--;
		} else if (!list_is_last(&cursor->mark.of_lock, &lock->requests)) {
			req = list_next_entry(&cursor->mark, of_lock);
			if (req->state == MONSYNC_LISTED)
				add_waiter(census, req, now);
			list_move(&cursor->mark.of_lock, &req->of_lock);
		} else {
			break;
		}
	}
	return steps < PARTIES_PER_UPDATE;
}

static void count_lock(struct census *census, struct monsync_object *obj, u32 index, ktime_t now)
{
	struct cursor cursor = {};
	struct monsync_ioc_inspect *out = census->out;
	struct monsync_lock *lock;

	monsync_begin(obj);
	lock = monsync_lock_at(obj, index);
	if (!lock)
		goto end;
	monsync_touch(lock);
	monsync_serve(lock);
	out->value = obj->slots || obj->table ? 0 : min_t(u64, lock->tokens, MONSYNC_TOKENS_MAX);
	out->consistent &= !lock->inconsistent;
	if (lock->owner && !obj->table && time_after(jiffies, lock->owned_since))
		out->held_ns = (u64)(jiffies - lock->owned_since - 1) * TICK_NSEC;
	cursor.holders_left = monsync_nr_holders(lock);
	if (monsync_nr_holders(lock) + lock->nr_waiters > census->room - census->listed) {
		out->nr_holders += monsync_nr_holders(lock);
		out->nr_waiters += lock->nr_waiters;
		goto end;
	}
	/* The mark also keeps a set's lock from collapsing meanwhile. */
	list_add(&cursor.mark.of_lock, &lock->requests);
	while (!list_some(census, lock, &cursor, now))
		monsync_pause(obj);
	list_del(&cursor.mark.of_lock);
	monsync_touch(lock);
end:
	out->contended = obj->contended;
	out->deaths = obj->deaths;
	out->deadlocks = obj->deadlocks;
	monsync_end(obj);
}

static void take_census(struct monsync_object *obj, struct census *census)
{
	ktime_t now = ktime_get();
	u32 index;

	census->listed = 0;
	census->out->nr_holders = 0;
	census->out->nr_waiters = 0;
	census->out->consistent = 1;
	census->out->held_ns = 0;
	reap_the_gone(obj);
	if (obj->table)
		monsync_for_each_in_use(obj, index)
			if (index)
				count_lock(census, obj, index, now);
	if (obj->slots)
		count_lock(census, obj, MONSYNC_BELL_ROOM, now);
	/* Lock 0 goes last and always, so that the object's counts are read, and are the latest. */
	count_lock(census, obj, 0, now);
}

void monsync_inspect_counts(struct monsync_object *obj, struct monsync_ioc_inspect *out)
{
	take_census(obj, &(struct census){ .out = out });
}

/* A set's parties go lock by lock, and condition waiters condition by condition. */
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
	if (a->priority != b->priority)
		return a->priority > b->priority ? -1 : 1;
	return a->place < b->place ? -1 : a->place > b->place;
}

static int copy_parties(struct census *census, struct monsync_ioc_party __user *user)
{
	u32 i;

	sort(census->entries, census->listed, sizeof(*census->entries), compare_entries, NULL);
	for (i = 0; i < census->listed; i++) {
		if (copy_to_user(&user[i], &census->entries[i].party, sizeof(*user)))
			return -EFAULT;
		cond_resched();
	}
	return 0;
}

/* The buffer grows with the parties that there are, whatever the caller has room for. */
int monsync_inspect_parties(struct monsync_object *obj, struct monsync_ioc_inspect *args)
{
	struct census census = { .out = args };
	int err = -ERANGE;
	u32 count;

	for (;;) {
		take_census(obj, &census);
		count = args->nr_holders + args->nr_waiters;
		if (count == census.listed || count > args->capacity)
			break;
		kvfree(census.entries);
		census.room = min_t(u64, 2ULL * count, args->capacity);
		census.entries = kvmalloc_array(census.room, sizeof(*census.entries),
						GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
		if (!census.entries)
			return -ENOMEM;
	}
	if (count == census.listed)
		err = copy_parties(&census, u64_to_user_ptr(args->parties));
	kvfree(census.entries);
	return err;
}

static bool is_inconsistent(struct monsync_object *set, u32 index)
{
	struct monsync_lock *lock;
	bool inconsistent;

	monsync_begin(set);
	lock = monsync_lock_at(set, index);
	inconsistent = lock && lock->inconsistent;
	monsync_end(set);
	return inconsistent;
}

int monsync_inspect_inconsistent(struct monsync_object *set, struct monsync_ioc_inconsistent *args)
{
	u32 __user *indexes = u64_to_user_ptr(args->indexes);
	u32 index;

	args->count = 0;
	reap_the_gone(set);
	monsync_for_each_in_use(set, index) {
		if (!is_inconsistent(set, index))
			continue;
		if (args->count < args->capacity && put_user(index, &indexes[args->count]))
			return -EFAULT;
		args->count++;
	}
	return 0;
}
