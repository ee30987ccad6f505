// SPDX-License-Identifier: GPL-2.0
/*
 * A wait-for graph: one search's private copy of who waits for whom. It needs no lock.
 *
 * Each request of a thread leads to a group of threads, such as the holders of a lock. A node is
 * free if it is not deadlocked: a thread is free if any of its groups is, and a group is free if
 * all its members are. The threads that cannot be shown to be free are deadlocked, or wait for
 * threads that are.
 */
#include <linux/slab.h>

#include "debug.h"

static struct wait_node *node_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct wait_node, by_key);
}

static int compare_key(const void *wanted, const struct rb_node *node)
{
	const struct wait_node *a = wanted, *b = node_at(node);

	if (a->key != b->key)
		return a->key < b->key ? -1 : 1;
	return a->subkey < b->subkey ? -1 : a->subkey > b->subkey;
}

static bool key_is_less(struct rb_node *a, const struct rb_node *b)
{
	return compare_key(node_at(a), b) < 0;
}

/**
 * monsync_graph_node() - find or add a node
 * @graph: the graph
 * @key: the address of the node's thread or object
 * @subkey: tells apart the nodes that have the same @key
 *
 * A new node has neither a thread nor an object. The caller sets one of them.
 *
 * Context: Process context. May sleep.
 * Return: The node, or NULL if there is no memory.
 */
struct wait_node *monsync_graph_node(struct wait_graph *graph, const void *key, u32 subkey)
{
	const struct wait_node wanted = { .key = key, .subkey = subkey, .cleared = graph->began };
	struct wait_node *node = node_at(rb_find(&wanted, &graph->by_key, compare_key));

	if (node)
		return node;
	node = kmemdup(&wanted, sizeof(wanted), GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (node) {
		rb_add(&node->by_key, &graph->by_key, key_is_less);
		list_add_tail(&node->link, &graph->nodes);
	}
	return node;
}

/**
 * monsync_graph_edge() - record that one node waits for another
 * @from: a thread, or a group
 * @to: a group that the thread waits for, or a member of the group
 * @op: the MONSYNC_OP_* of the thread's request, or 0 for an edge from a group
 *
 * Every edge must be added before any node is set free.
 *
 * Context: Process context. May sleep.
 * Return: 0 or -ENOMEM.
 */
int monsync_graph_edge(struct wait_node *from, struct wait_node *to, u32 op)
{
	struct wait_edge *edge = kmalloc(sizeof(*edge), GFP_KERNEL_ACCOUNT | __GFP_NOWARN);

	if (!edge)
		return -ENOMEM;
	*edge = (struct wait_edge){ .from = from, .to = to, .next_in = to->in, .next_out = from->out, .op = op };
	to->in = edge;
	from->out = edge;
	from->nr_stuck++;
	return 0;
}

/**
 * monsync_graph_set_free() - mark a node as not deadlocked
 * @node: the node
 *
 * Every node that becomes free as a result is marked too, and its cleared time is lowered to that
 * of the nodes it waited for.
 *
 * Context: Process context. May sleep.
 */
void monsync_graph_set_free(struct wait_node *node)
{
	struct wait_node *todo = node->is_free ? NULL : node, *waiter;
	struct wait_edge *edge;

	node->is_free = true;
	node->next = NULL;
	while ((node = todo)) {
		todo = node->next;
		for (edge = node->in; edge; edge = edge->next_in) {
			waiter = edge->from;
			if (waiter->is_free)
				continue;
			waiter->cleared = min(waiter->cleared, node->cleared);
			if (!waiter->thread && --waiter->nr_stuck)
				continue;
			waiter->is_free = true;
			waiter->next = todo;
			todo = waiter;
		}
		cond_resched();
	}
}

/* Searches the stuck nodes breadth first, and stores in ->before the edge that reached each. */
static void reach_from(struct wait_node *start)
{
	struct wait_node *node, *last = start;
	struct wait_edge *edge;

	start->next = NULL;
	for (node = start; node && !start->before; node = node->next) {
		for (edge = node->out; edge; edge = edge->next_out) {
			if (edge->to->is_free || edge->to->before)
				continue;
			edge->to->before = edge;
			if (edge->to == start)
				break;
			edge->to->next = NULL;
			last->next = edge->to;
			last = edge->to;
		}
		cond_resched();
	}
}

/**
 * monsync_graph_find_cycle() - find a shortest cycle of nodes that are not free
 * @start: the node that the cycle must pass through
 *
 * The cycle's nodes are linked by their before and after edges. Call this only once for a graph.
 *
 * Context: Process context. May sleep.
 * Return: true if there is such a cycle.
 */
bool monsync_graph_find_cycle(struct wait_node *start)
{
	struct wait_node *node = start;

	if (!start->is_free)
		reach_from(start);
	if (!start->before)
		return false;
	do {
		node->before->from->after = node->before;
		node = node->before->from;
		cond_resched();
	} while (node != start);
	return true;
}

/**
 * monsync_graph_destroy() - free a graph's nodes and edges, and drop their references
 * @graph: the graph
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_graph_destroy(struct wait_graph *graph)
{
	struct wait_node *node, *next;
	struct wait_edge *edge;

	list_for_each_entry_safe(node, next, &graph->nodes, link) {
		while ((edge = node->out)) {
			node->out = edge->next_out;
			kfree(edge);
		}
		monsync_task_put(node->thread);
		if (node->obj)
			monsync_object_put(node->obj);
		kfree(node);
		cond_resched();
	}
}
