/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_QUOTA_H
#define MONSYNC_CORE_QUOTA_H

#include <linux/atomic.h>
#include <linux/log2.h>
#include <linux/mutex.h>
#include <linux/refcount.h>
#include <linux/uidgid.h>

/* What one user has. */
struct monsync_quota {
	struct hlist_node by_user;
	kuid_t user;
	refcount_t ref;
	unsigned int objects;
	u64 pages;
	atomic_long_t records;		/* bytes of clients, holds, locks and requests */

	/* registry.c */
	struct mutex creating;

	/* lender.c */
	unsigned int nr_donors;
	struct list_head idle_donors;

	/* reaper.c */
	u64 last_turn;
	struct list_head dead;		/* the errands of its dead tasks */
};

/* At least what kmalloc() takes for one. */
#define MONSYNC_RECORD(type) ((long)roundup_pow_of_two(sizeof(type)))

struct monsync_quota *monsync_quota_get(void);
void monsync_quota_put(struct monsync_quota *quota);
int monsync_quota_charge(struct monsync_quota *quota, u64 pages);
void monsync_quota_refund(struct monsync_quota *quota, u64 pages);
bool monsync_quota_has_room(const struct monsync_quota *quota);

/* Never fails, so that no release can. Whoever asks for more checks for room first. */
static inline void monsync_quota_record(struct monsync_quota *quota, long bytes)
{
	atomic_long_add(bytes, &quota->records);
}

#endif /* MONSYNC_CORE_QUOTA_H */
