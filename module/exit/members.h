/* SPDX-License-Identifier: GPL-2.0 */
/* Members: processes whose end is reported even if they hold nothing. */
#ifndef MONSYNC_MEMBERS_H
#define MONSYNC_MEMBERS_H

#include <linux/bitmap.h>

#include "core/state.h"

#define MONSYNC_NR_ROLES 3

struct monsync_member {
	struct rb_node by_number;
	struct pid *pid;
	struct monsync_quota *quota;
	u32 number, role;
	bool lost;
	int status;		/* see struct monsync_ioc_member */
	u64 losses_heard;	/* the object's count of losses when it enrolled, or last got -ECONNRESET */
};

/* The members of one object. Its spinlock guards them. */
struct monsync_members {
	DECLARE_BITMAP(numbers, MONSYNC_NR_MEMBERS);	/* those in use */
	struct rb_root enrolled, lost[MONSYNC_NR_ROLES];
	u32 nr_enrolled[MONSYNC_NR_ROLES], nr_lost;
	u32 epoch;		/* see monsync_page.epoch */
	u64 losses;
};

struct monsync_member *monsync_member_alloc(struct monsync_object *obj);
void monsync_member_free(struct monsync_member *member);
void monsync_members_exit(struct monsync_object *obj);

int monsync_member_enroll(struct monsync_client *client, struct monsync_member *member, u32 role);
void monsync_member_resign(struct monsync_client *client);
int monsync_exit_status(const struct monsync_task *process);
void monsync_member_lose(struct monsync_client *client);
void monsync_member_forget(struct monsync_object *obj, struct monsync_member *member);
bool monsync_members_forget_some(struct monsync_object *obj, u32 role);
struct monsync_member *monsync_member_from(struct monsync_object *obj, u32 number, bool only_lost);

/**
 * monsync_wait_is_broken() - does a loss end the waits on a condition?
 * @obj: a monitor, a byte queue or a barrier
 * @cond: the condition
 *
 * Context: The object is locked.
 * Return: true if such a wait has to give -ECONNRESET.
 */
static inline bool monsync_wait_is_broken(const struct monsync_object *obj, u32 cond)
{
	bool gets;

	if (likely(!obj->broken) || !(obj->flags & MONSYNC_F_QUEUE))
		return obj->broken & BIT(0);
	gets = cond < 32 && MONSYNC_CONDS_OF_GETS & BIT(cond);
	return obj->broken & BIT(gets ? MONSYNC_ROLE_PRODUCER : MONSYNC_ROLE_CONSUMER);
}

#endif /* MONSYNC_MEMBERS_H */
