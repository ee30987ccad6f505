/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_CORE_LENDER_H
#define MONSYNC_CORE_LENDER_H

#include <linux/sched.h>

#define MONSYNC_TOP_PRIORITY (MAX_RT_PRIO - 1)

struct monsync_lender;

/* Priorities are those of SCHED_FIFO, 1 to 99, and 0 for a thread that is not real-time. */
unsigned int monsync_priority_of(const struct task_struct *task);
void monsync_set_priority(struct task_struct *kthread, unsigned int priority);

int monsync_lender_stock(void);
struct monsync_lender *monsync_lender_attach(void);
void monsync_lender_lend(struct monsync_lender *lender, unsigned int priority);
void monsync_lender_retire(struct monsync_lender *lender);
void monsync_lender_exit(void);

#endif /* MONSYNC_CORE_LENDER_H */
