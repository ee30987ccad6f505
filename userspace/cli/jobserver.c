// SPDX-License-Identifier: MIT
/* jobserver: giving make a semaphore in place of its token pipe. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli.h"

/* A new handle of @sem, for the command to inherit, and never as a standard stream. */
static int open_end(struct monsync *sem, const char *name, int mode)
{
	struct monsync_info info;
	char path[sizeof(DIRECTORY "/") + sizeof(info.name)];
	int err = monsync_inspect(sem, &info, NULL, 0);
	int fd, end;

	if (err)
		fail_on(name, err);
	snprintf(path, sizeof(path), "%s/%s", DIRECTORY, info.name);
	fd = must(open(path, mode | O_NOCTTY), path);
	end = must(fcntl(fd, F_DUPFD, STDERR_FILENO + 1), path);
	close(fd);
	return end;
}

/* In MAKEFLAGS, a backslash keeps a blank inside a word. */
static int word_length(const char *word)
{
	int len = 0;

	while (word[len] && word[len] != ' ' && word[len] != '\t')
		len += word[len] == '\\' && word[len + 1] ? 2 : 1;
	return len;
}

static bool starts_with(const char *text, const char *prefix)
{
	return !strncmp(text, prefix, strlen(prefix));
}

/* Copies the options but for another jobserver's. Returns the rest: "--" and the variables. */
static const char *copy_options(FILE *out, const char *flags)
{
	for (;;) {
		const char *word = flags + strspn(flags, " \t");
		int len = word_length(word);

		if (!len || (len == 2 && starts_with(word, "--")))
			return flags;
		if (!starts_with(word, "--jobserver-"))
			fprintf(out, "%.*s", (int)(word + len - flags), flags);
		flags = word + len;
	}
}

static void announce(int read_end, int write_end)
{
	const char *rest;
	char *flags;
	size_t size;
	FILE *out = open_memstream(&flags, &size);

	if (!out)
		fail("out of memory");
	rest = copy_options(out, getenv("MAKEFLAGS") ?: "");
	fprintf(out, " -j --jobserver-auth=%d,%d%s%s", read_end, write_end,
		starts_with(rest, "--") ? " " : "", rest);
	must(fclose(out), "MAKEFLAGS");
	must(setenv("MAKEFLAGS", flags, 1), "MAKEFLAGS");
	free(flags);
}

/* make runs its first job without asking for a token, so that one is borrowed for it. */
int do_jobserver(const struct args *args)
{
	struct job job = { .name = args->operands[0], .op = MONSYNC_BORROW, .args = args };
	int read_end;

	job.obj = open_sem(job.name, args->tokens);
	read_end = open_end(job.obj, job.name, O_RDONLY);
	announce(read_end, open_end(job.obj, job.name, O_WRONLY));
	run_job(&job);
}
