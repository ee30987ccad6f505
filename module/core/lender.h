/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_LENDER_H
#define MONSYNC_CORE_LENDER_H

#include "quota.h"

struct monsync_pi_mutex;

/* What has come of setting a lever. All but the first need another try later. */
enum monsync_boost_result {
	MONSYNC_BOOST_APPLIED,
	MONSYNC_DONOR_NEW,	/* it will be, once its lender has run */
	MONSYNC_DONOR_AWAKE,	/* it may be, but its lender has yet to go to sleep */
	MONSYNC_NO_SPARE,
	MONSYNC_NO_QUOTA,
};

struct monsync_pi_mutex *monsync_pi_mutex_create(struct monsync_quota *quota);
enum monsync_boost_result monsync_pi_mutex_boost(struct monsync_pi_mutex *pi_mutex, unsigned int priority);
bool monsync_pi_mutex_has_donor(const struct monsync_pi_mutex *pi_mutex);
void monsync_pi_mutex_destroy(struct monsync_pi_mutex *pi_mutex);

int monsync_donors_refill(void);
void monsync_donors_exit(void);

#endif /* MONSYNC_CORE_LENDER_H */
