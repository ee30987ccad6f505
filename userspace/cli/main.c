// SPDX-License-Identifier: MIT
/* The monsync command: its subcommands and its help. */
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

static const struct subcommand subcommands[] = {
	{ "run", "[OPTION...] NAME COMMAND...", do_run, RUN_OPTIONS, 1, 1, COMMAND },
	{ "jobserver", "[OPTION...] NAME COMMAND...", do_jobserver,
	  JOB_OPTIONS | OPT_FIFO_STYLE, 1, 1, COMMAND },
	{ "create", "KIND NAME [OPTION...]", do_create, CREATE_OPTIONS, 2, 2, OPERANDS },
	{ "rm", "[OPTION...] NAME...", do_rm, OPT_FORCE | OPT_IF_IDLE | OPT_IF_EMPTY, 0, INT_MAX, OPERANDS },
	{ "up", "NAME [N]", do_up, 0, 1, 2, OPERANDS },
	{ "down", "[OPTION...] NAME [N]", do_down, WAIT_OPTIONS, 1, 2, OPERANDS },
	{ "put", "[OPTION...] NAME [MESSAGE...]", do_put, WAIT_OPTIONS | OPT_NULL,
	  1, INT_MAX, MESSAGES },
	{ "get", "[OPTION...] NAME [N]", do_get, WAIT_OPTIONS | OPT_NULL | OPT_ALL | OPT_FOLLOW,
	  1, 2, OPERANDS },
	{ "work", "[OPTION...] NAME COMMAND...", do_work, OPT_ATTEMPTS | OPT_FAILED | OPT_GRACE,
	  1, 1, COMMAND },
	{ "shutdown", "NAME", do_shutdown, 0, 1, 1, OPERANDS },
	{ "peek", "[OPTION...] NAME", do_peek, WAIT_OPTIONS, 1, 1, OPERANDS },
	{ "ls", "[--json]", do_ls, OPT_JSON, 0, 0, OPERANDS },
	{ "show", "[--json] NAME", do_show, OPT_JSON, 1, 1, OPERANDS },
};

static const char details[] =
	"       monsync help | --version\n"
	"\n"
	"  run          run COMMAND while holding a lock, or a semaphore's token\n"
	"  jobserver    run a build with a semaphore as its pool of jobs\n"
	"  create, rm   make an object, or remove its name\n"
	"  up, down     add N tokens to a semaphore, or wait for N and take them\n"
	"  put, get     add lines to a queue, or wait for N and print them\n"
	"  work         run COMMAND for each message of a queue, as its last argument\n"
	"  shutdown     end a queue's stream, so that its workers end once all is done\n"
	"  peek         print a peekable object's data, without taking it\n"
	"  ls, show     tell who holds and who waits\n"
	"\n"
	"In place of 'flock -n FILE COMMAND':  monsync run --create -n NAME COMMAND\n"
	"\n"
	"Waiting, for run, jobserver, down, put and get:\n"
	"  -n, --nonblock       do not wait: exit silently with 1\n"
	"  -w, --wait TIME      the same after 200ms, 1.5s, 10m or 2h\n"
	"  -E, --conflict-exit-code N   exit with N instead\n"
	"  --verbose            do not be silent about that\n"
	"  --timeout TIME       as --wait, but say so and exit with 124\n"
	"\n"
	"Options of run and jobserver:\n"
	"  --create             make an rwlock if NAME does not exist; this takes\n"
	"                       --mode, --group and --temporary\n"
	"  --slots N            with --create: make a semaphore of N tokens\n"
	"  -c, --command TEXT   run TEXT through the shell, in place of COMMAND\n"
	"  --grace TIME         after a kill, give descendants TIME to clean up\n"
	"Of run:\n"
	"  -s, --shared, --read share the lock with other readers\n"
	"  -x, --exclusive      do not (the default)\n"
	"  --tokens N           borrow N of a semaphore's tokens (default 1)\n"
	"  --index N            take lock N of a set\n"
	"  --repair TEXT        if the last holder died, first run TEXT through the shell\n"
	"  --refuse-if-died     if the last holder died, fail\n"
	"Of jobserver:\n"
	"  --fifo-style         for make 4.4, cargo and ninja, but not for make 4.3\n"
	"Of work, which takes --grace too:\n"
	"  --attempts N         give a job up after N deliveries (default 3)\n"
	"  --failed QUEUE       put the jobs that fail there\n"
	"\n"
	"Options of create, where KIND is rwlock (or lock), monitor (or mutex), sem (or\n"
	"semaphore), set or queue:\n"
	"  --exist-ok           succeed if a matching object exists\n"
	"  --mode OCTAL         its permissions (default 600, or 660 with --group)\n"
	"  --group GROUP        its group\n"
	"  --temporary          remove it when the calling shell and its users have ended\n"
	"  --value N, --max N   semaphore: the first tokens (default 0), and the most\n"
	"  --count N            set: how many locks; queue: how many slots, for work\n"
	"  --message-size SIZE  queue with --count: the most bytes in a message\n"
	"  --data-size SIZE     bytes of shared data, or of a queue without slots (64K)\n"
	"  --undo-size SIZE     monitor, rwlock: bytes of undo log\n"
	"  --populate           take the memory for its data now, or fail\n"
	"  --peekable           monitor, rwlock: let peek read its data\n"
	"  --fifo               serve waiters strictly in order of arrival\n"
	"  --priority           serve waiters by real-time priority, and lend it\n"
	"  --prefer-readers     rwlock, set: instead of taking turns\n"
	"  --prefer-writers     rwlock, set: instead of taking turns\n"
	"  --hoare              monitor: a signal passes it straight to the waiter\n"
	"  --recursive          monitor: its holder may enter again\n"
	"\n"
	"Other options:\n"
	"  -f, --force          rm: a missing NAME is no error\n"
	"  --if-idle            rm: refuse if the object is in use\n"
	"  --if-empty           rm: refuse a queue that has messages\n"
	"  --all, --follow      get: until the queue is empty, or its stream ends\n"
	"  -z, --null           put, get: a zero byte ends a message, not a newline\n"
	"  --json               ls, show: print JSON\n"
	"\n"
	"Exit status: 0 done, 1 failed, 2 bad usage, 124 timed out. run and jobserver\n"
	"end as COMMAND did, or with 124 timed out, 125 failed or bad usage, 126 cannot\n"
	"execute, 127 not found. work ends with 1 if a job failed. See monsync(1).\n";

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
	if (!strcmp(argv[1], "help") || !strcmp(argv[1], "--help") || !strcmp(argv[1], "-h"))
		help();
	if (!strcmp(argv[1], "--version") || !strcmp(argv[1], "-V")) {
		puts("monsync " MONSYNC_VERSION);
		finish(EXIT_SUCCESS);
	}

	sub = find_subcommand(argv[1]);
	if (sub->after_name == COMMAND)
		use_wrapper_statuses();
	if (!parse_args(&args, sub, argc - 1, argv + 1))
		help();
	finish(sub->run(&args));
}
