// SPDX-License-Identifier: MIT
/* Deadlines. */
#include <monsync.h>
#include <time.h>

uint64_t monsync_after_ms(uint64_t ms)
{
	struct timespec time;
	uint64_t now;

	clock_gettime(CLOCK_MONOTONIC, &time);
	now = (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
	return ms > (MONSYNC_FOREVER - now) / 1000000 ? MONSYNC_FOREVER : now + ms * 1000000;
}
