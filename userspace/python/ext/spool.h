/* SPDX-License-Identifier: MIT */
/*
 * A spool is the queue behind multiprocessing's three. The library's queues are bounded, and
 * these must take any number of items of any size. So the items lie one after another in a
 * memory file, and a monitor's data says where. All its waiting is the byte queue's.
 *
 * Results are as the library's. Nothing here needs Python's GIL.
 */
#ifndef MONSYNC_SPOOL_H
#define MONSYNC_SPOOL_H

#include <sys/uio.h>

#include "../../lib/internal.h"

struct spool_state {
	uint64_t head, tail;	/* offsets in the file */
	uint64_t count;
	uint64_t taken;		/* ever */
};

struct spool_shared {
	struct spool_state state;
	uint64_t untidy;	/* there may be memory to give back */
	char front[];		/* stands in for the start of the file, and needs no system call */
};

struct spool {
	struct monsync *monitor;
	struct spool_shared *shared;	/* its data */
	size_t front_size;
	int file;
	struct backoff backoff;
};

/* Shared memory in which a consumer says, just before it takes an item, that it does. */
struct spool_receipt {
	int64_t last;		/* the item's number */
	int64_t count;		/* goes up by one */
};

struct spool_item {
	void *bytes;
	size_t capacity;
	size_t size;		/* out, also with -EMSGSIZE, after which the item stays */
	size_t cut_from;	/* an item of this size or more is taken with only the bytes that fit */
	struct spool_receipt *receipt;	/* or NULL */
};

/* Waits until there are fewer than @limit items, and adds one that is made of @parts. */
int spool_put(struct spool *spool, const struct iovec *parts, size_t nr_parts, uint64_t limit,
	      uint64_t deadline);

int spool_get(struct spool *spool, struct spool_item *item, uint64_t deadline);

/* A descriptor that tells when to try a get, or with a @limit a put. */
int spool_watch(struct spool *spool, uint64_t limit, uint64_t deadline);

#endif /* MONSYNC_SPOOL_H */
