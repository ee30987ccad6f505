// SPDX-License-Identifier: MIT
/* The monsync command: its subcommands and its help. */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli.h"

static const struct subcommand subcommands[] = {
	{ "create", "monitor|sem|rwlock NAME [OPTION...]", do_create,
	  POLICIES | OPT_VALUE | OPT_MAX | OPT_MODE | OPT_DATA_SIZE | OPT_EXIST_OK, 2, 2, false },
	{ "rm", "NAME...", do_rm, 0, 1, INT_MAX, false },
	{ "up", "NAME [N]", do_up, 0, 1, 2, false },
	{ "down", "[--timeout TIME] NAME [N]", do_down, OPT_TIMEOUT, 1, 2, false },
	{ "ls", "[--json]", do_ls, OPT_JSON, 0, 0, false },
	{ "show", "[--json] NAME", do_show, OPT_JSON, 1, 1, false },
	{ "run", "[--read] [--tokens N] [--timeout TIME] NAME -- COMMAND...", do_run,
	  OPT_READ | OPT_TOKENS | OPT_TIMEOUT, 1, 1, true },
	{ "jobserver", "[--timeout TIME] NAME -- COMMAND...", do_jobserver,
	  OPT_TIMEOUT, 1, 1, true },
};

static const char details[] =
	"       monsync --help | --version\n"
	"\n"
	"  create, rm   make an object, or remove its name\n"
	"  up, down     add N tokens to a semaphore, or wait for N and take them\n"
	"  ls, show     tell who holds and who waits\n"
	"  run          run COMMAND while holding the object\n"
	"  jobserver    run make with a semaphore as its pool of jobs\n"
	"\n"
	"Options of create:\n"
	"  --value N          semaphore: the first tokens (default 0)\n"
	"  --max N            semaphore: the most tokens\n"
	"  --fifo             nobody overtakes a waiter\n"
	"  --hoare            monitor: a signal passes it straight to the waiter\n"
	"  --recursive        monitor: its holder may enter again\n"
	"  --prefer-readers   rwlock: instead of phase-fair\n"
	"  --prefer-writers   rwlock: instead of phase-fair\n"
	"  --mode OCTAL       the node's permissions (default 600)\n"
	"  --data-size SIZE   bytes of shared data, as in 512, 4K, 1M or 1G\n"
	"  --exist-ok         succeed if a matching object exists\n"
	"\n"
	"Other options:\n"
	"  --json             print JSON\n"
	"  --read             take an rwlock for reading, not writing\n"
	"  --tokens N         borrow N of a semaphore's tokens (default 1)\n"
	"  --timeout TIME     wait at most 200ms, 1.5s, 10m or 2h; 0 does not wait\n"
	"\n"
	"Exit status: 0 done, 1 failed, 2 bad usage, 124 timed out. run and jobserver\n"
	"end as COMMAND did, or with 124 timed out, 125 failed or bad usage, 126 cannot\n"
	"execute, 127 not found. See monsync(1).\n";

static _Noreturn void finish(int status)
{
	if (fflush(stdout) || ferror(stdout))
		fail("cannot write the output: %s", strerror(errno));
	exit(status);
}

void help(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(subcommands); i++)
		printf("%-6s monsync %s %s\n", i ? "" : "usage:", subcommands[i].name,
		       subcommands[i].synopsis);
	fputs(details, stdout);
	finish(EXIT_SUCCESS);
}

static const struct subcommand *find_subcommand(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(subcommands); i++)
		if (!strcmp(name, subcommands[i].name))
			return &subcommands[i];
	misuse("unknown subcommand '%s'", name);
}

int main(int argc, char **argv)
{
	const struct subcommand *sub;
	struct args args;

	if (argc < 2)
		misuse("no subcommand");
	if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h"))
		help();
	if (!strcmp(argv[1], "--version")) {
		puts("monsync " MONSYNC_VERSION);
		finish(EXIT_SUCCESS);
	}

	sub = find_subcommand(argv[1]);
	if (sub->has_command)
		use_wrapper_statuses();
	parse_args(&args, sub, argv + 2);
	finish(sub->run(&args));
}
