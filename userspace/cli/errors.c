// SPDX-License-Identifier: MIT
/* Saying what went wrong, and what to do about it. */
#include <err.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli.h"

static int failure_status = EXIT_FAILURE, usage_status = EXIT_USAGE;

static const struct {
	int err;
	const char *text;
} advice[] = {
	{ -ENODEV, "the monsync module is not loaded; as root, run 'modprobe monsync'" },
	{ -ENOENT, "no such object; 'monsync ls' lists them, and 'monsync create' makes one" },
	{ -EEXIST, "already exists; use --exist-ok to accept that, or 'monsync rm' first" },
	{ -EACCES, "permission denied; ask its owner to chmod its node in " DIRECTORY },
	{ -EINVAL, "bad name; use 1 to 128 of A-Z a-z 0-9 . _ -, no dot first, not 'control'" },
	{ -EPROTOTYPE, "exists as another kind, or with other options; see 'monsync show'" },
	{ -EOVERFLOW, "that would pass the semaphore's maximum; see 'monsync show'" },
	{ -ENOSPC, "past the limit on objects or data; remove some, or see 'modinfo monsync'" },
	{ -ETIMEDOUT, "timed out" },
	{ -EDEADLK, "chosen to end a deadlock; see 'monsync show'" },
};

/* 1 and 2 would be taken for the command's own. */
void use_wrapper_statuses(void)
{
	failure_status = EXIT_NOT_STARTED;
	usage_status = EXIT_NOT_STARTED;
}

void fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	verrx(failure_status, format, args);
}

void misuse(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vwarnx(format, args);
	va_end(args);
	fputs("Try 'monsync --help'.\n", stderr);
	exit(usage_status);
}

/* @err is a result of the library. All else was checked, so -EINVAL can only mean the name. */
void complain(const char *name, int err)
{
	const char *text = strerror(-err);

	for (size_t i = 0; i < ARRAY_SIZE(advice); i++)
		if (advice[i].err == err)
			text = advice[i].text;
	warnx("%s: %s", name, text);
}

void fail_on(const char *name, int err)
{
	complain(name, err);
	exit(err == -ETIMEDOUT ? EXIT_TIMEOUT : failure_status);
}

/* For a system call that leaves no way to go on if it fails. */
int must(int result, const char *what)
{
	if (result < 0)
		fail("%s: %s", what, strerror(errno));
	return result;
}

void *resize(void *array, size_t count, size_t size)
{
	array = reallocarray(array, count, size);
	if (!array)
		fail("out of memory");
	return array;
}
