/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_LENDER_H
#define MONSYNC_CORE_LENDER_H

#include "quota.h"

struct monsync_lever;

/* What has come of setting a lever. All but the first need another try later. */
enum monsync_lift {
	MONSYNC_LEVER_SET,
	MONSYNC_LENDER_NEW,	/* it will be, once its lender has run */
	MONSYNC_LENDER_AWAKE,	/* it may be, but its lender has yet to go to sleep */
	MONSYNC_NO_SPARE,
	MONSYNC_NO_QUOTA,
};

struct monsync_lever *monsync_lever_create(struct monsync_quota *quota);
enum monsync_lift monsync_lever_set(struct monsync_lever *lever, unsigned int priority);
bool monsync_lever_is_engaged(const struct monsync_lever *lever);
void monsync_lever_destroy(struct monsync_lever *lever);

int monsync_lender_stock(void);
void monsync_lender_exit(void);

#endif /* MONSYNC_CORE_LENDER_H */
