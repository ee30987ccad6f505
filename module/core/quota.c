// SPDX-License-Identifier: GPL-2.0
/* How much each user may have. */
#include <linux/cred.h>
#include <linux/hashtable.h>
#include <linux/module.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/user_namespace.h>

#include "core.h"

static unsigned int max_objects = 16384;
module_param(max_objects, uint, 0644);
MODULE_PARM_DESC(max_objects, "Objects that one user may have (default 16384)");

static unsigned long max_data = SZ_1G;
module_param(max_data, ulong, 0644);
MODULE_PARM_DESC(max_data, "Bytes of data that one user may have, and as many of records (default 1 GiB)");

/* However little data a user may have, its processes can still use others' objects. */
#define MIN_RECORDS SZ_1M

/* Guards the table, and each user's objects and pages. */
static DEFINE_SPINLOCK(quota_lock);
static DEFINE_HASHTABLE(quotas, 6);

/* A user gains nothing by making a namespace that is full of uids. */
static kuid_t payer(void)
{
	const struct user_namespace *ns;
	kuid_t user = current_fsuid();

	for (ns = current_user_ns(); ns->parent; ns = ns->parent)
		if (!uid_eq(ns->owner, GLOBAL_ROOT_UID))
			user = ns->owner;
	return user;
}

/* Adds @fresh, unless that is NULL, if the user has none. */
static struct monsync_quota *find_or_add(kuid_t user, struct monsync_quota *fresh)
{
	struct monsync_quota *quota;

	spin_lock(&quota_lock);
	hash_for_each_possible(quotas, quota, by_user, __kuid_val(user))
		if (uid_eq(quota->user, user))
			break;
	if (quota)
		refcount_inc(&quota->ref);
	else if (fresh)
		hash_add(quotas, &fresh->by_user, __kuid_val(user));
	spin_unlock(&quota_lock);
	return quota ?: fresh;
}

/* A reference to the caller's quota, or NULL if there is no memory. */
struct monsync_quota *monsync_quota_get(void)
{
	struct monsync_quota *quota = find_or_add(payer(), NULL), *fresh;

	fresh = quota ? NULL : kzalloc(sizeof(*fresh), GFP_KERNEL_ACCOUNT);
	if (!fresh)
		return quota;
	fresh->user = payer();
	refcount_set(&fresh->ref, 1);
	mutex_init(&fresh->creating);
	INIT_LIST_HEAD(&fresh->idle_donors);
	INIT_LIST_HEAD(&fresh->dead);
	quota = find_or_add(fresh->user, fresh);
	if (quota != fresh)
		kfree(fresh);
	return quota;
}

void monsync_quota_put(struct monsync_quota *quota)
{
	bool last;

	if (!quota || refcount_dec_not_one(&quota->ref))
		return;
	spin_lock(&quota_lock);
	last = refcount_dec_and_test(&quota->ref);
	if (last)
		hash_del(&quota->by_user);
	spin_unlock(&quota_lock);
	if (last)
		kfree(quota);
}

/* Counts one object. */
int monsync_quota_charge(struct monsync_quota *quota, u64 pages)
{
	int err = -ENOSPC;

	spin_lock(&quota_lock);
	if (quota->objects < READ_ONCE(max_objects) &&
	    (!pages || quota->pages + pages <= READ_ONCE(max_data) >> PAGE_SHIFT)) {
		quota->objects++;
		quota->pages += pages;
		err = 0;
	}
	spin_unlock(&quota_lock);
	return err;
}

void monsync_quota_refund(struct monsync_quota *quota, u64 pages)
{
	spin_lock(&quota_lock);
	quota->objects--;
	quota->pages -= pages;
	spin_unlock(&quota_lock);
}

/* Records are counted apart from data, so that a user who has all its data can still wait. */
bool monsync_quota_has_room(const struct monsync_quota *quota)
{
	return atomic_long_read(&quota->records) < max_t(unsigned long, READ_ONCE(max_data), MIN_RECORDS);
}
