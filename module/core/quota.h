/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_QUOTA_H
#define MONSYNC_CORE_QUOTA_H

#include <linux/types.h>

struct monsync_quota *monsync_quota_charge(u64 pages);
void monsync_quota_refund(struct monsync_quota *quota, u64 pages);

#endif /* MONSYNC_CORE_QUOTA_H */
