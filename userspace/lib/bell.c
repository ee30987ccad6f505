// SPDX-License-Identifier: MIT
/* All that a queue with slots needs the module for while nobody ends: sleeping and waking. */
#include "slots.h"

void monsync_bell_ring(struct monsync *obj, unsigned int bell, uint32_t count)
{
	monsync_call(obj, bell == MONSYNC_BELL_ROOM ? MONSYNC_IOC_RING_ROOM : MONSYNC_IOC_RING_MESSAGE, count);
}

int monsync_bell_listen(struct monsync *obj, unsigned int bell, uint32_t ticket, uint64_t deadline)
{
	struct monsync_ioc_listen args = { .bell = bell, .ticket = ticket, .deadline = deadline };

	return monsync_call(obj, MONSYNC_IOC_LISTEN, (uintptr_t)&args);
}
