// SPDX-License-Identifier: MIT
/* Reporting errors, and exiting with the right status. */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli.h"

static int failure_status = EXIT_FAILURE, usage_status = EXIT_USAGE;
static const char *subcommand = "";

/* A subcommand that runs a command fails with 125, since 1 and 2 would look like the command's own. */
void use_subcommand(const struct subcommand *sub)
{
	subcommand = sub->name;
	if (sub->after_name == COMMAND)
		failure_status = usage_status = EXIT_NOT_STARTED;
}

static char *escape_into(char *text, const void *bytes, size_t size, const char *also)
{
	char *end = text;

	*end = '\0';
	for (const unsigned char *at = bytes; size--; at++)
		end += sprintf(end, *at >= ' ' && *at <= '~' && !strchr(also, *at) ? "%c" : "\\x%02x", *at);
	return text;
}

static bool print_complaint(const char *format, va_list args)
{
	char *text, *safe;
	int length = vasprintf(&text, format, args);
	bool written;

	safe = length < 0 ? NULL : malloc(strlen("\\x00") * (size_t)length + 1);
	/* In one write, since other jobs may share the stream. */
	written = dprintf(STDERR_FILENO, "monsync: %s\n",
			  safe ? escape_into(safe, text, (size_t)length, "") : "out of memory") >= 0 && safe;
	free(safe);
	if (length >= 0)
		free(text);
	return written;
}

/*
 * Prints a message to standard error, with control characters escaped. Returns whether the whole
 * message was written.
 */
bool complain(const char *format, ...)
{
	va_list args;
	bool written;

	va_start(args, format);
	written = print_complaint(format, args);
	va_end(args);
	return written;
}

void give_up(void)
{
	exit(failure_status);
}

void fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_complaint(format, args);
	give_up();
}

void misuse(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_complaint(format, args);
	va_end(args);
	fprintf(stderr, "Try 'monsync %s%s--help'.\n", subcommand, *subcommand ? " " : "");
	exit(usage_status);
}

void flush_output(void)
{
	if (fflush(stdout) || ferror(stdout))
		fail("cannot write the output: %s", strerror(errno));
}

/* Checks the result of a system call, and exits with a message if the call failed. */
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

/* Returns untrusted bytes as text that is safe to print on a terminal. The caller frees it. */
char *escape(const void *bytes, size_t size)
{
	return escape_into(resize(NULL, size + 1, strlen("\\x00")), bytes, size, "\\");
}
