// SPDX-License-Identifier: MIT
/* The text for each result, and the cause of the calling thread's last failure. */
#include "internal.h"

static const struct {
	int result;
	const char *text;
} meanings[] = {
	{ 0, "success" },
	{ MONSYNC_OWNER_DIED, "an owner died, and the data may be half-written" },
	{ MONSYNC_BARRIER_LAST, "success: the caller has completed the barrier's round" },
	{ -ETIMEDOUT, "timed out" },
	{ -EINTR, "interrupted by a signal handler" },
	{ -ECANCELED, "the wait was cancelled" },
	{ -EPERM, "not permitted: the caller does not hold the object, or did not create it" },
	{ -EDEADLK, "deadlock: the caller holds the object already, or is in a cycle of waits" },
	{ -EOVERFLOW, "more tokens than the semaphore's maximum" },
	{ -ENODEV, "the monsync module is not loaded" },
	{ -ENOENT, "no such object" },
	{ -EACCES, "permission denied on the object's node, or on /dev/monsync/control" },
	{ -EEXIST, "the object already exists" },
	{ -EPROTOTYPE, "the object exists as another kind, or with another policy or size" },
	{ -EINVAL, "invalid name, flag, number, range or descriptor, or the wrong kind" },
	{ -ENOSPC, "past the user's limit on objects, data or records, or the undo log is full" },
	{ -EBADF, "the handle is read-only, or its descriptor was closed" },
	{ -EAGAIN, "the request has not been granted yet" },
	{ -EALREADY, "the request has already been finished or cancelled" },
	{ -EBUSY, "the object is in use, or the caller has an unfinished request on it" },
	{ -E2BIG, "more than 64 objects" },
	{ -ERANGE, "the buffer is too small" },
	{ -EMSGSIZE, "the message is too long for the queue, or for the buffer" },
	{ -EOWNERDEAD, "an owner died, and the data has not been repaired" },
	{ -ECONNRESET, "a member has died, or closed the object without resigning" },
	{ -EPIPE, "the queue has been shut down" },
	{ -EUCLEAN, "the undo log or the queue has been overwritten" },
	{ -EPROTO, "libmonsync and the loaded module are from different releases: rebuild or reinstall both" },
	{ -EFAULT, "bad address" },
	{ -ENOMEM, "out of memory" },
	{ -EMFILE, "too many open files in the process" },
	{ -ENFILE, "too many open files in the system" },
	{ 0, NULL }
};

const char *monsync_strerror(int result)
{
	for (size_t i = 0; meanings[i].text; i++)
		if (meanings[i].result == result)
			return meanings[i].text;
	return result > 0 ? "success" : "unexpected system error";
}

static __thread fast_tls struct {
	int result;
	const char *cause;
} last_failure;

int monsync_fail(int result, const char *cause)
{
	last_failure.result = result;
	last_failure.cause = cause;
	return result;
}

const char *monsync_explain(int result)
{
	return (result == last_failure.result ? last_failure.cause : NULL) ?: monsync_strerror(result);
}
