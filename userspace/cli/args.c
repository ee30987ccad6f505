// SPDX-License-Identifier: MIT
/*
 * The command line. getopt_long() would accept abbreviations, and then every
 * new option could break somebody's script.
 */
#include <stdlib.h>
#include <string.h>

#include "cli.h"

#define WITH_VALUE (OPT_VALUE | OPT_MAX | OPT_COUNT | OPT_MODE | OPT_GROUP | OPT_DATA_SIZE | \
		    OPT_UNDO_SIZE | OPT_SLOTS | OPT_TOKENS | OPT_INDEX | OPT_TIMEOUT | OPT_WAIT | \
		    OPT_BUSY_STATUS | OPT_COMMAND | OPT_REPAIR | OPT_GRACE | OPT_MESSAGE_SIZE | \
		    OPT_ATTEMPTS | OPT_FAILED)

/* After one of these the line is read as flock(1) would: the command needs no "--". */
#define FLOCK_STYLE (OPT_CREATE | QUIET_WAITS | OPT_READ | OPT_EXCLUSIVE | OPT_CLOSE)

static const struct {
	uint64_t option;
	const char *names[4];
} options[] = {
	{ MONSYNC_FIFO, { "--fifo" } },
	{ MONSYNC_HOARE, { "--hoare" } },
	{ MONSYNC_RECURSIVE, { "--recursive" } },
	{ MONSYNC_PREFER_READERS, { "--prefer-readers" } },
	{ MONSYNC_PREFER_WRITERS, { "--prefer-writers" } },
	{ MONSYNC_PRIORITY, { "--priority" } },
	{ MONSYNC_PEEKABLE, { "--peekable" } },
	{ MONSYNC_TEMPORARY, { "--temporary" } },
	{ OPT_VALUE, { "--value" } },
	{ OPT_MAX, { "--max" } },
	{ OPT_COUNT, { "--count" } },
	{ OPT_MODE, { "--mode" } },
	{ OPT_GROUP, { "--group" } },
	{ OPT_DATA_SIZE, { "--data-size" } },
	{ OPT_UNDO_SIZE, { "--undo-size" } },
	{ OPT_EXIST_OK, { "--exist-ok" } },
	{ OPT_FORCE, { "--force", "-f" } },
	{ OPT_IF_IDLE, { "--if-idle" } },
	{ OPT_JSON, { "--json" } },
	{ OPT_CREATE, { "--create" } },
	{ OPT_SLOTS, { "--slots" } },
	{ OPT_READ, { "--read", "--shared", "-s" } },
	{ OPT_EXCLUSIVE, { "--exclusive", "-x", "-e" } },
	{ OPT_TOKENS, { "--tokens" } },
	{ OPT_INDEX, { "--index" } },
	{ OPT_TIMEOUT, { "--timeout" } },
	{ OPT_NONBLOCK, { "--nonblock", "--nonblocking", "--nb", "-n" } },
	{ OPT_WAIT, { "--wait", "-w" } },
	{ OPT_BUSY_STATUS, { "--conflict-exit-code", "-E" } },
	{ OPT_VERBOSE, { "--verbose" } },
	{ OPT_COMMAND, { "--command", "-c" } },
	{ OPT_CLOSE, { "--close", "-o" } },
	{ OPT_REPAIR, { "--repair" } },
	{ OPT_REFUSE, { "--refuse-if-died" } },
	{ OPT_GRACE, { "--grace" } },
	{ OPT_FIFO_STYLE, { "--fifo-style" } },
	{ OPT_ALL, { "--all" } },
	{ OPT_FOLLOW, { "--follow" } },
	{ OPT_NULL, { "--null", "-z" } },
	{ OPT_MESSAGE_SIZE, { "--message-size" } },
	{ OPT_ATTEMPTS, { "--attempts" } },
	{ OPT_FAILED, { "--failed" } },
};

/* The first of @wanted, of which there is at least one. */
const char *option_name(uint64_t wanted)
{
	size_t i = 0;

	while (!(options[i].option & wanted))
		i++;
	return options[i].names[0];
}

static uint64_t find_option(const struct subcommand *sub, const char *name)
{
	if (!strcmp(name, "--help") || !strcmp(name, "-h"))
		help();
	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		for (size_t j = 0; j < ARRAY_SIZE(options->names) && options[i].names[j]; j++)
			if (options[i].option & sub->options && !strcmp(name, options[i].names[j]))
				return options[i].option;
	misuse("%s has no option '%s'%s", sub->name, name,
	       sub->has_command ? " (the command goes after '--')" : "");
}

static char **through_shell(char *script)
{
	char *shell = getenv("SHELL");
	char **words = resize(NULL, 4, sizeof(*words));

	words[0] = shell && *shell ? shell : "/bin/sh";
	words[1] = "-c";
	words[2] = script;
	words[3] = NULL;
	return words;
}

static void set_value(struct args *args, uint64_t option, const char *name, char *text)
{
	if (option == OPT_VALUE || option == OPT_SLOTS)
		args->attr.value = parse_count(name, text, option == OPT_SLOTS);
	else if (option == OPT_MAX)
		args->attr.max = parse_count(name, text, 1);
	else if (option == OPT_COUNT)
		args->attr.count = parse_number(name, text, 1, MONSYNC_MAX_LOCKS);
	else if (option == OPT_MODE)
		args->attr.mode = parse_mode(name, text);
	else if (option == OPT_GROUP)
		args->group = parse_group(name, text);
	else if (option == OPT_DATA_SIZE)
		args->attr.data_size = parse_size(name, text);
	else if (option == OPT_UNDO_SIZE)
		args->attr.undo_size = parse_size(name, text);
	else if (option == OPT_MESSAGE_SIZE)
		args->attr.message_size = parse_size(name, text);
	else if (option == OPT_ATTEMPTS)
		args->attempts = parse_count(name, text, 1);
	else if (option == OPT_FAILED)
		args->failed = text;
	else if (option == OPT_TOKENS)
		args->tokens = parse_count(name, text, 1);
	else if (option == OPT_INDEX)
		args->index = parse_count(name, text, 0);
	else if (option == OPT_TIMEOUT || option == OPT_WAIT)
		args->wait_ms = parse_ms(name, text);
	else if (option == OPT_GRACE)
		args->grace_ms = parse_ms(name, text);
	else if (option == OPT_BUSY_STATUS)
		args->busy_status = parse_number(name, text, 0, 255);
	else if (option == OPT_COMMAND)
		args->command = through_shell(text);
	else
		args->repair = through_shell(text);
}

/* @value is what was joined to the option's @name, or NULL. Returns the words that are left. */
static char **take_option(struct args *args, uint64_t option, const char *name, char *value,
			  char **argv)
{
	/* The later of these two counts. */
	if (option & (OPT_READ | OPT_EXCLUSIVE))
		args->given &= ~(OPT_READ | OPT_EXCLUSIVE);
	args->given |= option;

	if (option & WITH_VALUE) {
		if (!value && !*argv)
			misuse("%s needs a value", name);
		set_value(args, option, name, value ?: *argv++);
	} else if (value) {
		misuse("%s takes no value", name);
	}
	return argv;
}

/* --name, --name=VALUE or --name VALUE */
static char **parse_long(struct args *args, const struct subcommand *sub, char **argv)
{
	char *value = *argv++;
	const char *name = strsep(&value, "=");

	return take_option(args, find_option(sub, name), name, value, argv);
}

/* -n, -xn, -xw5 or -xw 5 */
static char **parse_letters(struct args *args, const struct subcommand *sub, char **argv)
{
	char *rest = *argv++ + 1;

	while (*rest) {
		const char name[] = { '-', *rest++, '\0' };
		uint64_t option = find_option(sub, name);

		if (option & WITH_VALUE)
			return take_option(args, option, name, *rest ? rest : NULL, argv);
		take_option(args, option, name, NULL, argv);
	}
	return argv;
}

/* Gathers the operands at the start of @argv, and returns the command's words, if any. */
static char **parse_words(struct args *args, const struct subcommand *sub, char **argv)
{
	while (*argv && strcmp(*argv, "--")) {
		const char *word = *argv;

		if (word[0] == '-' && word[1])
			argv = (word[1] == '-' ? parse_long : parse_letters)(args, sub, argv);
		else if (!sub->has_command || !args->nr_operands || !(args->given & FLOCK_STYLE))
			args->operands[args->nr_operands++] = *argv++;
		else
			return argv;
	}
	if (*argv)
		argv++;
	while (*argv && !sub->has_command)
		args->operands[args->nr_operands++] = *argv++;
	return argv;
}

void parse_args(struct args *args, const struct subcommand *sub, char **argv)
{
	*args = (struct args){
		.tokens = 1, .attempts = 3, .wait_ms = UINT64_MAX, .busy_status = EXIT_FAILURE,
		.operands = argv
	};
	argv = parse_words(args, sub, argv);
	if (args->command && (*argv || args->nr_operands > 1))
		misuse("-c takes the whole command as one word; put quotes round it");
	args->command = args->command ?: argv;

	if (args->nr_operands < sub->min_operands || args->nr_operands > sub->max_operands ||
	    (sub->has_command && !*args->command))
		misuse("usage: monsync %s %s", sub->name, sub->synopsis);
}

/* For a wait that starts now. */
uint64_t deadline_of(const struct args *args)
{
	if (args->given & OPT_NONBLOCK || !args->wait_ms)
		return MONSYNC_NOWAIT;
	return monsync_after_ms(args->wait_ms);
}
