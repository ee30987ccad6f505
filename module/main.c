// SPDX-License-Identifier: GPL-2.0
/* Loading and unloading. */
#include <linux/module.h>

#include "core.h"

#define CREATE_TRACE_POINTS
#include "core/trace.h"

static int __init monsync_init(void)
{
	int err;

	err = monsync_actor_init();
	if (err)
		return err;
	err = monsync_node_init();
	if (err)
		goto undo_actor;
	err = monsync_registry_init();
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
undo_actor:
	monsync_actor_exit();
	return err;
}

/*
 * Every file pins the module, so no handle and no client is left. The objects'
 * nodes go before the control node, which takes the empty directory with it.
 */
static void __exit monsync_exit(void)
{
	monsync_registry_exit();
	monsync_control_exit();
	monsync_node_exit();
	monsync_actor_exit();
}

module_init(monsync_init);
module_exit(monsync_exit);

MODULE_DESCRIPTION("Monitors, semaphores and reader/writer locks that survive a kill");
MODULE_VERSION("1.0.0");
MODULE_LICENSE("GPL");
