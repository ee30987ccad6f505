// SPDX-License-Identifier: MIT
/* jobserver: giving make a semaphore in place of its token pipe. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "job.h"

/* Opens a new handle for the command to inherit, on a descriptor above the standard streams. */
static int open_end(const char *path, int mode)
{
	int fd = must(open(path, mode | O_NOCTTY), path);
	int end = must(fcntl(fd, F_DUPFD, STDERR_FILENO + 1), path);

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

/* Copies the options, except those of another jobserver. Returns the rest: "--" and the variables. */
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

/* Clients either open the semaphore by its path, or inherit two descriptors of it. */
static void print_auth(FILE *out, const struct job *job)
{
	const char *path = node_path(job->name);

	fputs(" -j --jobserver-auth=", out);
	if (job->args->given & OPT_FIFO_STYLE) {
		fprintf(out, "fifo:%s", path);
	} else {
		fprintf(out, "%d,", open_end(path, O_RDONLY));
		fprintf(out, "%d", open_end(path, O_WRONLY));
	}
}

static void set_makeflags(const struct job *job)
{
	const char *rest;
	char *flags;
	size_t size;
	FILE *out = open_memstream(&flags, &size);

	if (!out)
		fail("out of memory");
	rest = copy_options(out, getenv("MAKEFLAGS") ?: "");
	print_auth(out, job);
	fprintf(out, "%s%s", starts_with(rest, "--") ? " " : "", rest);
	must(fclose(out), "MAKEFLAGS");
	must(setenv("MAKEFLAGS", flags, 1), "MAKEFLAGS");
	free(flags);
}

/* make runs its first job without asking for a token, so the holder borrows one token for that job. */
int do_jobserver(const struct args *args)
{
	struct job job;

	if (args->given & OPT_CREATE && !(args->given & OPT_SLOTS))
		misuse("jobserver --create needs --slots, the number of jobs");
	job = new_job(args);
	need_tokens(&job.info, 1, "jobserver");
	set_makeflags(&job);
	run_job(&job);
}
