// SPDX-License-Identifier: MIT
/*
 * ThreadSanitizer does not see the module's work. Unless the library is built with it, it does not
 * see the library's atomic operations either. So in a process that runs under ThreadSanitizer,
 * every call goes to the module, and this file reports the ordering that each call creates. Other
 * processes pay nothing.
 */
#include "internal.h"

/* ThreadSanitizer's interface. These weak symbols are NULL in a process without it. */
void __tsan_acquire(void *clock) __attribute__((weak));
void __tsan_release(void *clock) __attribute__((weak));

#define NR_OBJECT_CLOCKS 1021

enum {
	EVERY_RELEASE = NR_OBJECT_CLOCKS,	/* for a request, whose object is not known */
	EVERY_THREAD_END,			/* for a caller that gets MONSYNC_OWNER_DIED */
};

bool monsync_is_sanitized(void)
{
	return __tsan_acquire && __tsan_release;
}

/*
 * ThreadSanitizer identifies a vector clock by an address, which it never reads. An address inside
 * its own code is the same for all handles of an object, and for all copies of the library.
 */
static void *clock_at(uint64_t number)
{
	return (char *)__tsan_acquire + 8 * number;
}

static void *clock_of(const struct monsync *obj)
{
	return clock_at(obj->id % NR_OBJECT_CLOCKS);
}

void monsync_note_release(const struct monsync *obj)
{
	if (!monsync_is_sanitized())
		return;
	__tsan_release(clock_of(obj));
	__tsan_release(clock_at(EVERY_RELEASE));
}

void monsync_note_acquire(const struct monsync *obj)
{
	if (monsync_is_sanitized())
		__tsan_acquire(clock_of(obj));
}

void monsync_note_call(struct monsync *obj, unsigned int cmd)
{
	if (!monsync_is_sanitized())
		return;
	switch (cmd) {
	case MONSYNC_IOC_LEAVE:
	case MONSYNC_IOC_WAIT:
	case MONSYNC_IOC_WAIT_OR_LEAVE:
	case MONSYNC_IOC_SIGNAL:
	case MONSYNC_IOC_SIGNAL_LEAVE:
	case MONSYNC_IOC_UP:
	case MONSYNC_IOC_SET_UP:
	case MONSYNC_IOC_DISOWN:
	case MONSYNC_IOC_FORCE_UNLOCK:
	case MONSYNC_IOC_GIVE_BACK:
	case MONSYNC_IOC_UNLOCK:
	case MONSYNC_IOC_DOWNGRADE:
		monsync_note_release(obj);
	}
}

static bool acquired(unsigned int cmd, int result)
{
	switch (cmd) {
	case MONSYNC_IOC_ACQUIRE:
	case MONSYNC_IOC_SIGNAL:
	case MONSYNC_IOC_TRY_UPGRADE:
	case MONSYNC_IOC_REENTER:
	case MONSYNC_IOC_WAIT_OR_LEAVE:
		return result >= 0;
	case MONSYNC_IOC_WAIT:
	case MONSYNC_IOC_CANCEL_WAIT:
		return true;
	}
	return false;
}

void monsync_note_result(struct monsync *obj, unsigned int cmd, int result)
{
	if (!monsync_is_sanitized())
		return;
	if (!acquired(cmd, result))
		return;
	__tsan_acquire(clock_of(obj));
	if (result == MONSYNC_OWNER_DIED || READ_ONCE(obj->page->inconsistent))
		__tsan_acquire(clock_at(EVERY_THREAD_END));
}

void monsync_note_finish(void)
{
	if (monsync_is_sanitized())
		__tsan_acquire(clock_at(EVERY_RELEASE));
}

void monsync_note_thread_end(void)
{
	if (!monsync_is_sanitized())
		return;
	__tsan_release(clock_at(EVERY_THREAD_END));
	__tsan_release(clock_at(EVERY_RELEASE));
}
