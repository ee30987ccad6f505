/* SPDX-License-Identifier: MIT */
/*
 * A spool is the queue behind multiprocessing's three. The library's own queue is a bounded
 * buffer, and these must take any number of items of any size. So the items lie one after
 * another in a memory file, and a monitor's data says where.
 *
 * Results are as the library's. Nothing here needs Python's GIL.
 */
#ifndef MONSYNC_SPOOL_H
#define MONSYNC_SPOOL_H

#include <monsync.h>

/*
 * A deadline that has passed. With this or any later one, a call that can go ahead waits for
 * whoever is copying an item. Only MONSYNC_NOWAIT does not.
 */
#define SPOOL_AT_ONCE UINT64_C(1)

struct spool_state {
	uint64_t head, tail;	/* offsets in the file */
	uint64_t count;
	uint64_t taken;		/* ever */
	uint64_t unfinished;	/* put, and not yet called done */
};

/* A change is written to the spare state, and one store of @current commits it. */
struct spool_shared {
	struct spool_state states[2];
	uint32_t current;
	char front[];		/* stands in for the start of the file, and needs no system call */
};

struct spool {
	struct monsync *monitor;
	struct spool_shared *shared;	/* its data */
	size_t front_size;
	struct monsync *tasks;		/* NULL, or lends a token for each item until it is done */
	int file;
};

struct spool_item {
	void *bytes;
	size_t size;
};

/* May be read without the monitor, one field at a time. */
const struct spool_state *spool_state(const struct spool *spool);

/* Waits until there are fewer than @limit items. */
int spool_put(struct spool *spool, const struct spool_item *item, uint64_t limit,
	      uint64_t deadline);

/* The caller frees the item's bytes. */
int spool_get(struct spool *spool, struct spool_item *item, uint64_t deadline);

/* A descriptor that tells when to try a get, or with a @limit a put. */
int spool_watch(struct spool *spool, uint64_t limit, uint64_t deadline);

/* -ERANGE if nothing is unfinished. */
int spool_done(struct spool *spool, uint64_t deadline);

/* Waits until nothing is unfinished. */
int spool_join(struct spool *spool, uint64_t deadline);

/* How many unfinished items were taken by processes that have ended. */
int spool_lost(struct spool *spool, uint64_t deadline);

#endif /* MONSYNC_SPOOL_H */
