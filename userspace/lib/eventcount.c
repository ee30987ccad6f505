// SPDX-License-Identifier: MIT
/*
 * The only calls to the module that a queue with slots makes in normal use, after JOIN and until a
 * client ends. They are in their own file so that the benchmark can wrap them at link time.
 */
#include <sys/mman.h>

#include "slots.h"

void monsync_event_notify(struct monsync *obj, unsigned int event, uint32_t count)
{
	monsync_call(obj, event == MONSYNC_EVENT_ROOM ? MONSYNC_IOC_NOTIFY_ROOM : MONSYNC_IOC_NOTIFY_MESSAGE, count);
}

int monsync_event_wait(struct monsync *obj, struct monsync_ioc_event_wait *args)
{
	return monsync_call(obj, MONSYNC_IOC_EVENT_WAIT, (uintptr_t)args);
}

/* Returns NULL if there is no memory. */
void *monsync_map_counters(struct monsync *obj)
{
	int saved = errno;
	void *counters = mmap(NULL, COUNTERS_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, READ_ONCE(obj->fd),
			      MONSYNC_MAP_COUNTERS);

	errno = saved;
	return counters == MAP_FAILED ? NULL : counters;
}
