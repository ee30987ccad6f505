/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_WORK_H
#define MONSYNC_CORE_WORK_H

#include <linux/workqueue.h>

/* For housekeeping. Nothing that a real-time thread waits for may go here. */
extern struct workqueue_struct *monsync_wq;

int monsync_work_init(void);
void monsync_work_exit(void);

#endif /* MONSYNC_CORE_WORK_H */
