// SPDX-License-Identifier: GPL-2.0
/* The module's workqueue. */
#include "core/core.h"

struct workqueue_struct *monsync_wq;

/**
 * monsync_work_init() - create monsync_wq
 *
 * Context: Module initialization. May sleep.
 * Return: 0 or -ENOMEM.
 */
int monsync_work_init(void)
{
	monsync_wq = alloc_workqueue("monsync", WQ_UNBOUND, 0);
	return monsync_wq ? 0 : -ENOMEM;
}

/**
 * monsync_work_exit() - finish all queued work, and destroy monsync_wq
 *
 * Context: Module exit. May sleep.
 */
void monsync_work_exit(void)
{
	destroy_workqueue(monsync_wq);
}
