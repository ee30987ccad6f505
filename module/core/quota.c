// SPDX-License-Identifier: GPL-2.0
/* How much each user may create. */
#include <linux/cred.h>
#include <linux/hashtable.h>
#include <linux/module.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/user_namespace.h>

#include "quota.h"

static unsigned int max_objects = 16384;
module_param(max_objects, uint, 0644);
MODULE_PARM_DESC(max_objects, "Objects that one user may have (default 16384)");

static unsigned long max_data = SZ_1G;
module_param(max_data, ulong, 0644);
MODULE_PARM_DESC(max_data, "Bytes of data, in whole pages, that one user may have (default 1 GiB)");

struct monsync_quota {
	struct hlist_node by_user;
	kuid_t user;
	unsigned int objects;
	u64 pages;
};

static DEFINE_MUTEX(quota_lock);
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

static struct monsync_quota *find_or_add(kuid_t user, struct monsync_quota **spare)
{
	struct monsync_quota *quota;

	hash_for_each_possible(quotas, quota, by_user, __kuid_val(user))
		if (uid_eq(quota->user, user))
			return quota;
	quota = *spare;
	*spare = NULL;
	quota->user = user;
	hash_add(quotas, &quota->by_user, __kuid_val(user));
	return quota;
}

static void free_if_unused(struct monsync_quota *quota)
{
	if (!quota->objects) {
		hash_del(&quota->by_user);
		kfree(quota);
	}
}

/* Counts one object against the caller. */
struct monsync_quota *monsync_quota_charge(u64 pages)
{
	struct monsync_quota *quota, *spare = kzalloc(sizeof(*spare), GFP_KERNEL_ACCOUNT);

	if (!spare)
		return ERR_PTR(-ENOMEM);
	mutex_lock(&quota_lock);
	quota = find_or_add(payer(), &spare);
	if (quota->objects >= READ_ONCE(max_objects) ||
	    (pages && quota->pages + pages > READ_ONCE(max_data) >> PAGE_SHIFT)) {
		free_if_unused(quota);
		quota = ERR_PTR(-ENOSPC);
	} else {
		quota->objects++;
		quota->pages += pages;
	}
	mutex_unlock(&quota_lock);
	kfree(spare);
	return quota;
}

void monsync_quota_refund(struct monsync_quota *quota, u64 pages)
{
	mutex_lock(&quota_lock);
	quota->objects--;
	quota->pages -= pages;
	free_if_unused(quota);
	mutex_unlock(&quota_lock);
}
