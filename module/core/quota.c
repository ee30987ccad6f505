// SPDX-License-Identifier: GPL-2.0
/* Quotas, which limit each user's objects, data and records (clients, holds and the like). */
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

/* The least limit on records, so that a user who may have no data can still use others' objects. */
#define MIN_RECORDS SZ_1M

/* Guards the hash table, and each user's objects and pages. */
static DEFINE_SPINLOCK(quota_lock);
static DEFINE_HASHTABLE(quotas, 6);

/* In a user namespace its owner pays, so that a user gains nothing from a namespace full of uids. */
static kuid_t payer(void)
{
	const struct user_namespace *ns;
	kuid_t user = current_fsuid();

	for (ns = current_user_ns(); ns->parent; ns = ns->parent)
		if (!uid_eq(ns->owner, GLOBAL_ROOT_UID))
			user = ns->owner;
	return user;
}

/* Returns a reference to @user's quota. If there is none, it adds and returns @fresh, or NULL. */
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

/**
 * monsync_quota_get() - find or make the caller's quota
 *
 * Context: Process context. May sleep.
 * Return: A reference to the quota, or NULL if there is no memory.
 */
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

/**
 * monsync_quota_put() - drop a reference to a quota, and free it with the last
 * @quota: the quota, or NULL
 *
 * Context: Process context. Objects may be locked.
 */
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

/**
 * monsync_quota_charge() - charge a user for one object
 * @quota: the user's quota
 * @pages: the object's size
 *
 * Context: Process context. Does not sleep.
 * Return: 0, or -ENOSPC if the user would exceed max_objects or max_data.
 */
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

/**
 * monsync_quota_refund() - undo monsync_quota_charge()
 * @quota: the user's quota
 * @pages: the size that was charged
 *
 * Context: Process context. Does not sleep.
 */
void monsync_quota_refund(struct monsync_quota *quota, u64 pages)
{
	spin_lock(&quota_lock);
	quota->objects--;
	quota->pages -= pages;
	spin_unlock(&quota_lock);
}

/**
 * monsync_quota_has_room() - may a user have more records?
 * @quota: the user's quota
 *
 * Records are counted apart from data, so that a user who has reached max_data can still wait.
 *
 * Context: Any context.
 * Return: true if the user is below the limit.
 */
bool monsync_quota_has_room(const struct monsync_quota *quota)
{
	return atomic_long_read(&quota->records) < max_t(unsigned long, READ_ONCE(max_data), MIN_RECORDS);
}
