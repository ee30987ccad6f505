// SPDX-License-Identifier: GPL-2.0
/* Loading and unloading. */
#include <linux/module.h>

#include "dev/dev.h"
#include "exit/exit.h"
#include "pi/pi.h"

/* Finishes all deferred freeing. The caller has stopped everything that could defer more. */
static void finish_housekeeping(void)
{
	monsync_work_exit();
	monsync_donors_exit();
	rcu_barrier();
}

static int __init monsync_init(void)
{
	int err;

	err = monsync_work_init();
	if (err)
		return err;
	err = monsync_death_init();
	if (err)
		goto undo_workqueue;
	err = monsync_node_init();
	if (err)
		goto undo_death;
	err = monsync_registry_init(&monsync_handle_fops);
	if (err)
		goto undo_node;
	err = monsync_control_init();
	if (err)
		goto undo_registry;
	return 0;

undo_registry:
	monsync_registry_exit();
undo_node:
	monsync_node_exit();
undo_death:
	monsync_death_exit();
undo_workqueue:
	finish_housekeeping();
	return err;
}

/*
 * Every open file pins the module, so no handle or client is left. The objects' nodes are removed
 * before the control node, because removing that also removes the directory if it is empty.
 */
static void __exit monsync_exit(void)
{
	monsync_registry_exit();
	monsync_control_exit();
	monsync_node_exit();
	monsync_death_exit();
	finish_housekeeping();
}

module_init(monsync_init);
module_exit(monsync_exit);

MODULE_DESCRIPTION("Monitors, semaphores and reader/writer locks that survive a kill");
MODULE_VERSION("2.0.0");
MODULE_LICENSE("GPL");
