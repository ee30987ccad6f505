// SPDX-License-Identifier: GPL-2.0
/*
 * Building the wait-for graph of everything that one thread waits for, one object at a time.
 *
 * A search holds no lock between its steps, so any number can run at once, and a search that loses
 * its CPU delays nobody. What it has copied may be out of date by the end, so deadlock.c checks the
 * result.
 *
 * A cycle is complete when its last thread goes to sleep, and only that thread has to find it. This
 * allows two shortcuts, so that a crowd of waiters is searched about once, and not once by each.
 *
 * - If no holder of a lock is deadlocked, the search stores a time in lock->cleared. A thread that
 *   fell asleep before then is not the last of a cycle through the lock, so its search stops there.
 * - Beyond the depth NEARBY, a search skips threads that fell asleep after the searcher, since they
 *   search for themselves. Within NEARBY it follows them, so that more waiters can use its result.
 */
#include <linux/slab.h>

#include "debug.h"
#include "kinds/kinds.h"
#include "lines/lines.h"

#define MAX_STEPS	1024	/* requests, holders or clients to look at with an object locked */
#define NEARBY		8	/* a depth, in threads on the shortest path from the searcher */
#define MAX_CLIENTS	256	/* for a thread with more, a search is cheaper than checking each */

struct search {
	struct wait_graph *graph;
	ktime_t asleep_at;		/* of the thread that searches */
	unsigned int depth;		/* of the node that is being followed */
	ktime_t next_asleep_at;		/* the earliest asleep_at of the threads skipped in this step */

	/* The threads found in this step. Adding them to the graph may sleep, so it follows the unlock. */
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

/* A reader of a lock with no owner waits for queued writers. Any other request waits for holders. */
static bool waits_for_holders(const struct monsync_request *req)
{
	return req->op != MONSYNC_OP_READ || req->hold->lock->owner;
}

/* Returns the thread of @req, if @req is in the ENTRY list and is part of a watched wait. */
static struct monsync_task *sleeping_writer(const struct monsync_request *req)
{
	struct monsync_task *thread = req && monsync_is_in(req, MONSYNC_ENTRY) ? req->waiter->sleeper : NULL;

	return thread && READ_ONCE(thread->watched_wait) == req->waiter ? thread : NULL;
}

/*
 * Does this writer have to search on behalf of queued readers? Readers behind @req are also behind
 * the first writer. If the first writer is watched and waits for this lock alone, its search covers
 * @req too. If it gives up, kinds/rwlock.c wakes the next writer to search.
 */
static bool holds_up_readers(const struct monsync_request *req)
{
	struct monsync_request *first = monsync_first(req->hold->lock, MONSYNC_ENTRY);

	if (req->op != MONSYNC_OP_WRITE || !monsync_first(req->hold->lock, MONSYNC_WAKE_ALL))
		return false;
	return first == req || !sleeping_writer(first) || first->waiter->nr_awaited > 1;
}

/* Does one of the caller's own clients hold a lock that has waiters? The object is not locked. */
static bool holds_what_others_want(const struct monsync_client *client)
{
	const struct monsync_lock *lock = &client->obj->lock;
	unsigned int moves = raw_seqcount_begin(&client->moves);
	/* Read the word before the hold, which is filled from it; pairs with monsync_word_store(). */
	u64 word = atomic64_read_acquire(lock->word);

	/* No lock is needed: a new hold wakes the caller, and a new waiter makes its own search. */
	if (!data_race(lock->nr_waiters))
		return false;
	if ((word & MONSYNC_WORD_VALUE) == client->id || monsync_line_count(client, 0))
		return true;
	/* If a share moves meanwhile, the seqcount shows that. */
	return data_race(monsync_holds(&client->only_hold)) || read_seqcount_retry(&client->moves, moves);
}

/*
 * Could another thread be waiting for the caller? In a set, a client has a struct monsync_hold for
 * each held lock that has waiters, and for each request. So count those, and discount the caller's
 * requests.
 */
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

/*
 * Could this sleep have completed a cycle through @req? Not if the lock has an owner that is in no
 * watched wait, since that owner has yet to fall asleep. The object is locked.
 */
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

/**
 * monsync_needs_search() - check cheaply whether the calling thread could be in a deadlock
 * @waiter: the caller's watched wait
 *
 * A thread is on a cycle only if another thread waits for it, and every one of its requests is
 * stuck.
 *
 * Context: The waiting thread, with its wait watched and no object locked. May sleep.
 * Return: false if this sleep needs no search.
 */
bool monsync_needs_search(struct monsync_waiter *waiter)
{
	bool is_awaited = may_hold_what_others_want(waiter), is_stuck = true;
	struct monsync_request *req = waiter->awaited;

	for (; is_stuck && req < waiter->awaited + waiter->nr_awaited; req++) {
		if (!is_awaited && req->op != MONSYNC_OP_WRITE && !req->obj->set)
			continue;
		monsync_lock_object(req->obj);
		is_stuck = may_be_stuck(req);
		/* In a set, the hold that was discounted for this request may also hold the lock. */
		is_awaited |= is_stuck && (holds_up_readers(req) || monsync_holds(req->hold));
		monsync_unlock_object(req->obj);
	}
	return is_stuck && is_awaited;
}

/* Request @nr of the node's wait, or NULL if that is over. The thread's lock pins the waiter. */
static struct monsync_request *request_of(const struct wait_node *node, unsigned int nr)
{
	struct monsync_waiter *waiter = node->thread->sleeps == node->sleep ? node->thread->watched_wait : NULL;

	return waiter && nr < waiter->nr_awaited && !READ_ONCE(waiter->winner) ? &waiter->awaited[nr] : NULL;
}

/**
 * monsync_lock_and_find_request() - find a request of a watched thread, and lock its object
 * @node: the thread's node
 * @nr: the index of the request, among those that the thread sleeps on
 *
 * A queued request cannot go away while its object is locked.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The request, with its object locked and a reference to the object; the caller undoes
 * both. NULL if the request is no longer queued, or the thread has left the sleep that the search
 * saw.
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

/* Adds @thread to s->found if its wait is watched. deadlock.c checks later that it still sleeps. */
static void note_if_asleep(struct search *s, struct monsync_task *thread)
{
	/* Load sleeps before watched_wait; pairs with the release of sleeps in monsync_deadlock_unwatch(). */
	u64 sleep = thread ? smp_load_acquire(&thread->sleeps) : 0;
	ktime_t time;

	if (!thread || !READ_ONCE(thread->watched_wait))
		return;
	time = asleep_at(thread);
	if (s->depth > NEARBY && time > s->asleep_at)
		s->next_asleep_at = min(s->next_asleep_at, time);
	else
		s->found[s->nr_found++] = (struct sleeper){ monsync_task_get(thread), sleep };
}

/* Moves the threads in s->found into @group. If @group is NULL, drops them and returns -ENOMEM. */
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
		/* A thread that is in a different sleep by now will make a search of its own. */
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

/* Notes @req's thread if it blocks @reader. True if it waits for this lock alone, which is enough. */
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
 * Adds the group that request @nr of a thread waits for. A condition waiter needs the monitor in
 * order to return, so it too waits for the owner. Returns the number of requests in the wait, 0 if
 * this request is not stuck, or -ENOMEM.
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

/* A thread that is not stuck is left with an nr_stuck of 0, like a group with no watched member. */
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
 * Notes the holders of @lock. If they are too many for one step, it walks the object's clients in
 * the order of their ids, beginning after @id. Returns the id to pass to the next step, or 0 when
 * done.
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
		/* In a set, a waiting writer has imported every reader, and no line can get a new one. */
		if (lock && !id && !group->only_owner && !group->obj->set)
			monsync_import_all(lock, NULL);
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

/**
 * monsync_search() - build the wait-for graph of the calling thread
 * @graph: the graph to initialize and fill. The caller must destroy it, even after an error.
 * @waiter: the caller's watched wait
 *
 * The first node is the caller's own. Every node that can be shown not to be deadlocked is set
 * free, and each lock whose holders are all free is marked as cleared.
 *
 * Context: The waiting thread, with its wait watched and no object locked. May sleep.
 * Return: 0, -ENOMEM, or -EINTR if the caller has been woken or has a signal pending.
 */
int monsync_search(struct wait_graph *graph, struct monsync_waiter *waiter)
{
	struct search *s = kvmalloc(sizeof(*s), GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	struct wait_node *node;
	int err;

	*graph = (struct wait_graph){ .began = ktime_get() };
	/*
	 * Read the clock before any watched_wait; pairs with the xchg() in monsync_deadlock_watch().
	 * So the search sees every thread that fell asleep before graph->began.
	 */
	smp_mb();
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
