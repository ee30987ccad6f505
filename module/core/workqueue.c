// SPDX-License-Identifier: GPL-2.0
/* The module's workqueue. */
#include "core.h"

struct workqueue_struct *monsync_wq;

int monsync_work_init(void)
{
	monsync_wq = alloc_workqueue("monsync", WQ_UNBOUND, 0);
	return monsync_wq ? 0 : -ENOMEM;
}

/* Finishes all that has been queued. */
void monsync_work_exit(void)
{
	destroy_workqueue(monsync_wq);
}
