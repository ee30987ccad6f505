// SPDX-License-Identifier: MIT
/* The monsync command: its subcommands. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli.h"

#define CREATE_OPTIONS	(POLICIES | NODE_OPTIONS | OPT_VALUE | OPT_MAX | OPT_COUNT | \
			 OPT_DATA_SIZE | OPT_UNDO_SIZE | OPT_MESSAGE_SIZE | OPT_EXIST_OK | \
			 MONSYNC_POPULATE)
#define JOB_OPTIONS	(WAIT_OPTIONS | NODE_OPTIONS | OPT_CREATE | OPT_SLOTS | OPT_COMMAND | \
			 OPT_GRACE)
#define RUN_OPTIONS	(JOB_OPTIONS | OPT_READ | OPT_EXCLUSIVE | OPT_TOKENS | OPT_INDEX | \
			 OPT_CLOSE | OPT_REPAIR | OPT_REFUSE)
#define WORK_OPTIONS	(OPT_JOBS | OPT_ATTEMPTS | OPT_FAILED | OPT_GRACE | OPT_NULL)

static const struct subcommand subcommands[] = {
	{ "run", "[OPTION...] NAME COMMAND...", do_run, RUN_OPTIONS, 1, 1, COMMAND, run_help },
	{ "work", "[OPTION...] NAME|- COMMAND...", do_work, WORK_OPTIONS, 1, 1, COMMAND, work_help },
	{ "jobserver", "[OPTION...] NAME COMMAND...", do_jobserver, JOB_OPTIONS | OPT_FIFO_STYLE, 1, 1, COMMAND,
	  jobserver_help },
	{ "create", "KIND NAME [OPTION...]", do_create, CREATE_OPTIONS, 2, 2, OPERANDS, create_help },
	{ "rm", "[OPTION...] NAME...", do_rm, OPT_FORCE | OPT_IF_IDLE | OPT_IF_EMPTY, 0, INT_MAX, OPERANDS, rm_help },
	{ "mark-consistent", "[OPTION...] NAME", do_mark_consistent, WAIT_OPTIONS | OPT_INDEX, 1, 1, OPERANDS,
	  mark_help },
	{ "up", "NAME [N]", do_up, 0, 1, 2, OPERANDS, tokens_help },
	{ "down", "[OPTION...] NAME [N]", do_down, WAIT_OPTIONS, 1, 2, OPERANDS, tokens_help },
	{ "reduce", "NAME [N]", do_reduce, 0, 1, 2, OPERANDS, reduce_help },
	{ "put", "[OPTION...] NAME [MESSAGE...]", do_put, WAIT_OPTIONS | OPT_NULL, 1, INT_MAX, MESSAGES, put_help },
	{ "get", "[OPTION...] NAME [N]", do_get, WAIT_OPTIONS | OPT_NULL | OPT_ALL | OPT_FOLLOW, 1, 2, OPERANDS,
	  get_help },
	{ "move", "[OPTION...] FROM TO", do_move, WAIT_OPTIONS, 2, 2, OPERANDS, move_help },
	{ "shutdown", "NAME", do_shutdown, 0, 1, 1, OPERANDS, shutdown_help },
	{ "peek", "[OPTION...] NAME", do_peek, WAIT_OPTIONS, 1, 1, OPERANDS, peek_help },
	{ "ls", "[--json]", do_ls, OPT_JSON, 0, 0, OPERANDS, show_help },
	{ "show", "[--json] NAME|--pid PID", do_show, OPT_JSON | OPT_PID, 0, 1, OPERANDS, show_help },
};

static _Noreturn void finish(int status)
{
	flush_output();
	exit(status);
}

static _Noreturn void help(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(subcommands); i++)
		printf("%-6s monsync %s %s\n", i ? "" : "usage:", subcommands[i].name,
		       subcommands[i].synopsis);
	fputs(overview, stdout);
	finish(EXIT_SUCCESS);
}

static _Noreturn void help_with(const struct subcommand *sub)
{
	printf("usage: monsync %s %s\n\n%s%s", sub->name, sub->synopsis, sub->help,
	       sub->options & OPT_TIMEOUT ? wait_help : "");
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
	if (!strcmp(argv[1], "help") && argc > 2)
		help_with(find_subcommand(argv[2]));
	if (!strcmp(argv[1], "help") || !strcmp(argv[1], "--help") || !strcmp(argv[1], "-h"))
		help();
	if (!strcmp(argv[1], "--version") || !strcmp(argv[1], "-V")) {
		puts("monsync " MONSYNC_VERSION);
		finish(EXIT_SUCCESS);
	}

	sub = find_subcommand(argv[1]);
	use_subcommand(sub);
	if (!parse_args(&args, sub, argc - 1, argv + 1))
		help_with(sub);
	finish(sub->run(&args));
}
