/* SPDX-License-Identifier: GPL-2.0 */
/* Priority inheritance. */
#ifndef MONSYNC_PI_H
#define MONSYNC_PI_H

#include "core/state.h"

/* boost.c */
void monsync_boost_update(struct monsync_lock *lock);
void monsync_boost_attach(struct monsync_request *req);
void monsync_boost_detach(struct monsync_request *req);
void monsync_boost_block(struct monsync_request *req);
void monsync_boost_unblock(struct monsync_request *req);
bool monsync_boosts_are_stale(void);
struct monsync_task *monsync_boost_next_stale(struct monsync_object **blocked_on);
struct monsync_object *monsync_boost_next_to_lower(struct monsync_task *thread);
void monsync_boost_retry(struct monsync_task *thread);
void monsync_boost_reorder(struct monsync_task *thread, struct monsync_object *obj);

/* chain.c */
void monsync_apply_boosts(void);
bool monsync_review_boosts(struct monsync_task *thread);

/* donor.c */
struct monsync_pi_mutex;

/* The result of monsync_pi_mutex_boost(). All but the first need another try later. */
enum monsync_boost_result {
	MONSYNC_BOOST_APPLIED,
	MONSYNC_DONOR_NEW,	/* the boost takes effect once the new donor has run */
	MONSYNC_DONOR_AWAKE,	/* the boost may be in effect, but the donor is not asleep yet */
	MONSYNC_NO_SPARE,	/* no boost: the spare donors have run out */
	MONSYNC_NO_QUOTA,	/* no boost: the user has max_lenders busy donors */
};

struct monsync_pi_mutex *monsync_pi_mutex_create(struct monsync_quota *quota);
enum monsync_boost_result monsync_pi_mutex_boost(struct monsync_pi_mutex *pi_mutex, unsigned int priority);
bool monsync_pi_mutex_has_donor(const struct monsync_pi_mutex *pi_mutex);
void monsync_pi_mutex_destroy(struct monsync_pi_mutex *pi_mutex);
int monsync_donors_refill(void);
void monsync_donors_exit(void);

#endif /* MONSYNC_PI_H */
