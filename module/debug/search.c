// SPDX-License-Identifier: GPL-2.0
/*
 * Building the wait-for graph of all that one sleeper waits for, one object at a time.
 *
 * A search holds nothing between its steps, so any number run at once, and one that loses its
 * CPU holds up nobody. What it copies may be out of date by the end, which deadlock.c checks.
 *
 * A cycle is complete when its last thread goes to sleep, and only that thread has to find it.
 * Two things follow, so that a crowd is searched about once, and not once by each member.
 *
 * - If no holder of a lock is deadlocked, the search stores a time in the lock. No thread that fell
 *   asleep before then is the last of a cycle through it, so such a thread stops its search there.
 * - Beyond the depth NEARBY, a search skips the threads that fell asleep after the searcher, since
 *   they search for themselves. Within NEARBY it follows them, so that more waiters can use its result.
 */
#include <linux/slab.h>

#include "debug.h"
#include "kinds/kinds.h"

#define MAX_STEPS	1024	/* requests, holders or clients that one update looks through */
#define NEARBY		8	/* threads on the shortest way to a lock */
#define MAX_CLIENTS	256	/* of a thread, beyond which a search is cheaper than a look at each */

struct search {
	struct wait_graph *graph;
	ktime_t asleep_at;		/* of the thread that searches */
	unsigned int depth;		/* of the node that it is at */
	ktime_t next_asleep_at;		/* the earliest of the later sleepers that one update has found */

	/* The sleepers that one update has found. They join the graph after it, since that may sleep. */
	unsigned int nr_found;
	struct sleeper {
		struct monsync_task *thread;
		u64 sleep;
	} found[MAX_STEPS + 1];
};

static ktime_t asleep_at(const struct monsync_task *thread)
{
	return atomic64_read(&thread->asleep_at);
}

/* A reader that only the policy holds back waits for writers, and everybody else for holders. */
static bool waits_for_holders(const struct monsync_request *req)
{
	return req->op != MONSYNC_OP_READ || req->hold->lock->owner;
}

/* The writer's thread, if that sleeps on @req with no deadline. */
static struct monsync_task *sleeping_writer(const struct monsync_request *req)
{
	struct monsync_task *thread = req && monsync_is_in(req, MONSYNC_ENTRY) ? req->waiter->sleeper : NULL;

	return thread && READ_ONCE(thread->watched_wait) == req->waiter ? thread : NULL;
}

/*
 * Readers behind @req are also behind the first writer. If that writer waits for this lock alone, its
 * search covers @req too. When it leaves, monsync_request_withdraw() wakes the next to make a search.
 */
static bool holds_up_readers(const struct monsync_request *req)
{
	struct monsync_request *first = monsync_first(req->hold->lock, MONSYNC_ENTRY);

	if (req->op != MONSYNC_OP_WRITE || !monsync_first(req->hold->lock, MONSYNC_WAKE_ALL))
		return false;
	return first == req || !sleeping_writer(first) || first->waiter->nr_awaited > 1;
}

/* For the caller's own client, outside an update. */
static bool holds_what_others_want(const struct monsync_client *client)
{
	const struct monsync_lock *lock = &client->obj->lock;
	u64 word = atomic64_read_acquire(lock->word); /* before the hold, which an update fills from it */
	bool in_word = (word & MONSYNC_WORD_VALUE) == client->id || (word >> MONSYNC_SEAT_SHIFT) & client->seat;

	/* No lock is needed: a new hold wakes the caller, and a new waiter makes its own search. */
	return data_race(lock->nr_waiters && (in_word || monsync_holds(&client->only_hold)));
}

/* In a set, the module has a record of each hold of a lock that has waiters, and of each request. */
static bool may_hold_what_others_want(struct monsync_waiter *waiter)
{
	struct monsync_task *thread = waiter->sleeper;
	unsigned int steps = 0, nr;
	struct monsync_client *client;
	bool found = false;
	long in_sets = 0;

	spin_lock(&thread->lock);
	list_for_each_entry(client, &thread->clients, thread_link) {
		if (client->obj->set)
			in_sets += READ_ONCE(client->nr_holds);
		found = ++steps > MAX_CLIENTS || (!client->obj->set && holds_what_others_want(client));
		if (found)
			break;
	}
	spin_unlock(&thread->lock);
	for (nr = 0; nr < waiter->nr_awaited; nr++)
		in_sets -= !!waiter->awaited[nr].obj->set;
	return found || in_sets > 0;
}

/* In an update. If the owner is not asleep with no deadline, any cycle will be closed by a later sleep. */
static bool may_be_stuck(const struct monsync_request *req)
{
	const struct monsync_lock *lock;
	struct monsync_task *owner;

	if (req->state != MONSYNC_QUEUED)
		return false;
	lock = req->hold->lock;
	owner = lock->owner ? lock->owner->client->thread : NULL;
	if (lock->owner && (!owner || !READ_ONCE(owner->watched_wait)))
		return false;
	return !waits_for_holders(req) || lock->cleared <= asleep_at(req->waiter->sleeper);
}

/* For the sleeper itself. It is in a cycle only if somebody waits for it, and it has no way out. */
bool monsync_needs_search(struct monsync_waiter *waiter)
{
	bool is_awaited = may_hold_what_others_want(waiter), is_stuck = true;
	struct monsync_request *req = waiter->awaited;

	for (; is_stuck && req < waiter->awaited + waiter->nr_awaited; req++) {
		if (!is_awaited && req->op != MONSYNC_OP_WRITE && !req->obj->set)
			continue;
		monsync_lock_object(req->obj);
		is_stuck = may_be_stuck(req);
		/* In a set, a request shares its record with what the thread holds of the same lock. */
		is_awaited |= is_stuck && (holds_up_readers(req) || monsync_holds(req->hold));
		monsync_unlock_object(req->obj);
	}
	return is_stuck && is_awaited;
}

/* Under the thread's lock, which keeps a suspect's waiter in place: its request @nr, or NULL. */
static struct monsync_request *request_of(const struct wait_node *node, unsigned int nr)
{
	struct monsync_waiter *waiter = node->thread->sleeps == node->sleep ? node->thread->watched_wait : NULL;

	return waiter && nr < waiter->nr_awaited && !READ_ONCE(waiter->winner) ? &waiter->awaited[nr] : NULL;
}

/*
 * Begins an update of a sleeper's request, with a reference to the object; or returns NULL if that
 * is no longer waiting. A listed request cannot go away before the update ends.
 */
struct monsync_request *monsync_lock_and_find_request(const struct wait_node *node, unsigned int nr)
{
	struct monsync_object *obj;
	struct monsync_request *req;

	spin_lock(&node->thread->lock);
	req = request_of(node, nr);
	obj = req ? monsync_object_get(req->obj) : NULL;
	spin_unlock(&node->thread->lock);
	if (!obj)
		return NULL;

	monsync_lock_object(obj);
	spin_lock(&node->thread->lock);
	req = request_of(node, nr);
	if (req && req->state != MONSYNC_QUEUED)
		req = NULL;
	spin_unlock(&node->thread->lock);
	if (!req) {
		monsync_unlock_object(obj);
		monsync_object_put(obj);
	}
	return req;
}

/* In an update. A thread that has since left the sleep that is noted here is found out later. */
static void note_if_asleep(struct search *s, struct monsync_task *thread)
{
	u64 sleep = thread ? smp_load_acquire(&thread->sleeps) : 0; /* pairs with monsync_deadlock_unwatch() */
	ktime_t time;

	if (!thread || !READ_ONCE(thread->watched_wait))
		return;
	time = asleep_at(thread);
	if (s->depth > NEARBY && time > s->asleep_at)
		s->next_asleep_at = min(s->next_asleep_at, time);
	else
		s->found[s->nr_found++] = (struct sleeper){ monsync_task_get(thread), sleep };
}

/* Makes the sleepers that have been found members of @group. With NULL, it only lets go of them. */
static int add_found(struct search *s, struct wait_node *group)
{
	int err = group ? 0 : -ENOMEM;
	struct wait_node *node;
	struct sleeper *found;

	for (found = s->found; found < s->found + s->nr_found; found++) {
		node = err ? NULL : monsync_graph_node(s->graph, found->thread, 0);
		if (node && !node->thread) {
			node->thread = monsync_task_get(found->thread);
			node->sleep = found->sleep;
			node->depth = s->depth + 1;
		}
		/* If it is in another sleep now, it has woken, and will make a search of its own. */
		if (!node)
			err = -ENOMEM;
		else if (node->sleep == found->sleep)
			err = monsync_graph_edge(group, node, 0);
		monsync_task_put(found->thread);
	}
	if (group)
		group->cleared = min(group->cleared, s->next_asleep_at);
	s->nr_found = 0;
	s->next_asleep_at = KTIME_MAX;
	return err;
}

/* True if this writer blocks the reader and waits for this lock alone. No other writer then matters. */
static bool note_writer(struct search *s, const struct monsync_request *reader, const struct monsync_request *req)
{
	struct monsync_task *thread = sleeping_writer(req);

	if (!thread || monsync_reader_outranks(reader, req))
		return false;
	note_if_asleep(s, thread);
	return req->waiter->nr_awaited == 1;
}

static void note_writers(struct search *s, const struct monsync_request *reader)
{
	struct monsync_lock *lock = reader->hold->lock;
	unsigned int steps = MAX_STEPS;
	struct monsync_request *req;

	if (monsync_is_awake(reader) || note_writer(s, reader, monsync_first(lock, MONSYNC_ENTRY)))
		return;
	list_for_each_entry(req, &lock->requests, lock_link)
		if (!steps-- || note_writer(s, reader, req))
			break;
}

/*
 * Adds the group that request @nr of a thread waits for. A condition waiter needs the monitor
 * to return, so it too waits for the owner. Gives how many requests there are, or 0 if it is not stuck.
 */
static int follow_request(struct search *s, struct wait_node *node, unsigned int nr)
{
	struct monsync_request *req = monsync_lock_and_find_request(node, nr);
	struct wait_node seen, *group;
	unsigned int nr_requests;
	u32 op;

	if (!req)
		return 0;
	seen = (struct wait_node){
		.obj = req->obj, .index = req->hold->lock->index, .are_holders = waits_for_holders(req)
	};
	op = req->op;
	nr_requests = req->waiter->nr_awaited;
	node->can_fail = !monsync_op_suspends(op);
	if (!seen.are_holders)
		note_writers(s, req);
	monsync_unlock_object(seen.obj);

	seen.only_owner = seen.are_holders && op == MONSYNC_OP_READ;
	group = seen.are_holders ? monsync_graph_node(s->graph, seen.obj, 2 * seen.index + seen.only_owner) :
				   monsync_graph_node(s->graph, node->thread, nr + 1);
	if (group && !group->obj) {
		group->obj = monsync_object_get(seen.obj);
		group->index = seen.index;
		group->depth = node->depth;
		group->are_holders = seen.are_holders;
		group->only_owner = seen.only_owner;
	}
	monsync_object_put(seen.obj);
	return add_found(s, group) ?: monsync_graph_edge(node, group, op) ?: nr_requests;
}

/* A thread that is not stuck keeps a count of 0, as does a group with no sleeping member. */
static int follow_thread(struct search *s, struct wait_node *node)
{
	int nr = 0, nr_requests;

	do {
		nr_requests = follow_request(s, node, nr);
	} while (++nr < nr_requests);
	if (!nr_requests)
		node->nr_stuck = 0;
	return min(nr_requests, 0);
}

/*
 * Notes the holders of @lock. If they are too many for one update, it goes by their clients' ids
 * instead, from the one after @id, and returns where to go on. Otherwise it returns 0.
 */
static u32 note_holders(struct search *s, struct monsync_lock *lock, u32 id)
{
	struct monsync_client *client;
	struct monsync_hold *hold;
	unsigned int steps;

	if (!id && lock->nr_sharers <= MAX_STEPS) {
		note_if_asleep(s, lock->owner ? lock->owner->client->thread : NULL);
		list_for_each_entry(hold, &lock->sharers, lock_link)
			note_if_asleep(s, hold->client->thread);
		return 0;
	}
	for (steps = 0; steps < MAX_STEPS; steps++, id = client->id) {
		client = monsync_client_after(lock->obj, id);
		if (!client)
			return 0;
		hold = monsync_hold_find(client, lock);
		if (hold && monsync_holds(hold))
			note_if_asleep(s, client->thread);
	}
	return id;
}

static int follow_holders(struct search *s, struct wait_node *group)
{
	struct monsync_lock *lock;
	u32 id = 0;
	int err;

	do {
		monsync_lock_object(group->obj);
		lock = monsync_get_lock(group->obj, group->index);
		if (lock && !id && lock->cleared > s->asleep_at) {
			group->cleared = min(group->cleared, lock->cleared);
			lock = NULL;
		}
		/* After a downgrade, a reader no longer waits for the former owner. */
		id = lock && (lock->owner || !group->only_owner) ? note_holders(s, lock, id) : 0;
		monsync_unlock_object(group->obj);
		err = add_found(s, group);
	} while (id && !err);
	return err;
}

static int explore(struct search *s, struct monsync_task *start)
{
	struct wait_node *node = monsync_graph_node(s->graph, start, 0);
	int err = 0;

	if (!node)
		return -ENOMEM;
	node->thread = monsync_task_get(start);
	node->sleep = start->sleeps;
	list_for_each_entry(node, &s->graph->nodes, link) {
		if (monsync_is_waking(start))
			return -EINTR;
		s->depth = node->depth;
		if (node->thread)
			err = follow_thread(s, node);
		else if (node->are_holders)
			err = follow_holders(s, node);
		if (err)
			break;
		cond_resched();
	}
	return err;
}

static void note_as_cleared(const struct wait_node *group)
{
	struct monsync_object *obj = group->obj;
	struct monsync_lock *lock;

	spin_lock(&obj->spinlock);
	lock = obj->set ? monsync_set_find(obj->set, group->index) : &obj->lock;
	if (lock)
		lock->cleared = max(lock->cleared, group->cleared);
	spin_unlock(&obj->spinlock);
}

/*
 * Builds the graph, whose first node is the caller's own, and sets free all that is in no deadlock.
 * It is -EINTR if the caller is woken meanwhile. The caller destroys the graph in any case.
 */
int monsync_search(struct wait_graph *graph, struct monsync_waiter *waiter)
{
	struct search *s = kvmalloc(sizeof(*s), GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	struct wait_node *node;
	int err;

	*graph = (struct wait_graph){ .began = ktime_get() };
	smp_mb(); /* pairs with monsync_deadlock_watch(): the search sees every thread that fell asleep before then */
	INIT_LIST_HEAD(&graph->nodes);
	if (!s)
		return -ENOMEM;
	s->graph = graph;
	s->asleep_at = asleep_at(waiter->sleeper);
	s->next_asleep_at = KTIME_MAX;
	s->nr_found = 0;
	err = explore(s, waiter->sleeper);
	kvfree(s);
	if (err)
		return err;

	list_for_each_entry(node, &graph->nodes, link)
		if (!node->nr_stuck)
			monsync_graph_set_free(node);
	list_for_each_entry(node, &graph->nodes, link) {
		if (node->are_holders && !node->only_owner && node->is_free)
			note_as_cleared(node);
		cond_resched();
	}
	return 0;
}
