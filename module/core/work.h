/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_WORK_H
#define MONSYNC_CORE_WORK_H

#include <linux/workqueue.h>

/* For housekeeping. Neither recovery nor a lock with MONSYNC_F_PRIORITY may wait for it. */
extern struct workqueue_struct *monsync_wq;

int monsync_work_init(void);
void monsync_work_exit(void);

#endif /* MONSYNC_CORE_WORK_H */
