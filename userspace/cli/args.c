// SPDX-License-Identifier: MIT
/* The command line. */
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli.h"

#define WITH_VALUE (OPT_VALUE | OPT_MAX | OPT_COUNT | OPT_MODE | OPT_GROUP | OPT_DATA_SIZE | \
		    OPT_UNDO_SIZE | OPT_SLOTS | OPT_TOKENS | OPT_INDEX | OPT_TIMEOUT | OPT_WAIT | \
		    OPT_BUSY_STATUS | OPT_COMMAND | OPT_REPAIR | OPT_GRACE | OPT_MESSAGE_SIZE | \
		    OPT_ATTEMPTS | OPT_FAILED | OPT_JOBS | OPT_PID)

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
	{ MONSYNC_POPULATE, { "--populate" } },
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
	{ OPT_IF_EMPTY, { "--if-empty" } },
	{ OPT_HELP, { "--help", "-h" } },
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
	{ OPT_NULL, { "--null", "-z", "-0" } },
	{ OPT_MESSAGE_SIZE, { "--message-size" } },
	{ OPT_ATTEMPTS, { "--attempts" } },
	{ OPT_FAILED, { "--failed" } },
	{ OPT_JOBS, { "--jobs", "-j" } },
	{ OPT_PID, { "--pid" } },
};

/* Returns the name of the first option in the mask @wanted, which must not be empty. */
const char *option_name(uint64_t wanted)
{
	size_t i = 0;

	while (!(options[i].option & wanted))
		i++;
	return options[i].names[0];
}

static uint64_t find_option(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		for (size_t j = 0; j < ARRAY_SIZE(options->names) && options[i].names[j]; j++)
			if (!strcmp(name, options[i].names[j]))
				return options[i].option;
	return 0;
}

/* A service account has a shell that refuses to run anything. */
static bool is_usable(const char *shell)
{
	return shell && *shell && strcmp(basename(shell), "nologin") && strcmp(basename(shell), "false");
}

static char **through_shell(char *script)
{
	char *shell = getenv("SHELL");
	char **words = resize(NULL, 4, sizeof(*words));

	words[0] = is_usable(shell) ? shell : "/bin/sh";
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
	else if (option == OPT_JOBS)
		args->jobs = parse_number(name, text, 1, MAX_JOBS);
	else if (option == OPT_PID)
		args->pid = (pid_t)parse_count(name, text, 1);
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

/* A subcommand's options in getopt_long()'s format, set up to return the operands too, in order. */
struct syntax {
	struct option words[ARRAY_SIZE(options) * ARRAY_SIZE(options->names)];
	char letters[64];
};

enum { AN_OPERAND = 1, A_WORD };

static void describe(struct syntax *syntax, uint64_t allowed)
{
	char *letters = stpcpy(syntax->letters, "-:");
	struct option *word = syntax->words;

	for (size_t i = 0; i < ARRAY_SIZE(options); i++) {
		bool has_value = options[i].option & WITH_VALUE;

		for (size_t j = 0; options[i].option & allowed && j < ARRAY_SIZE(options->names); j++) {
			const char *name = options[i].names[j];

			if (name && name[1] == '-')
				*word++ = (struct option){ name + 2, has_value, NULL, A_WORD };
			else if (name)
				letters += sprintf(letters, "%c%s", name[1], has_value ? ":" : "");
		}
	}
}

/*
 * @found is getopt_long()'s result for @word. getopt_long() accepts abbreviations, so adding an
 * option could break a script that uses one. To reject them, look the option up exactly as it was
 * typed.
 */
static void take_option(struct args *args, const struct subcommand *sub, int found, char *word)
{
	char letter[] = { '-', (char)(found == '?' || found == ':' ? optopt : found), '\0' };
	const char *name = word[1] == '-' ? strsep(&word, "=") : letter;
	uint64_t option = find_option(name) & (sub->options | OPT_HELP);

	if (!option)
		misuse("%s has no option '%s'%s", sub->name, name,
		       sub->max_operands == INT_MAX ? " (a word that starts with '-' goes after '--')" : "");
	if (found == '?' || found == ':')
		misuse("%s %s", name, found == ':' ? "needs a value" : "takes no value");
	/* Printing the help and exiting with 0 would silently drop the messages. */
	if (option == OPT_HELP && sub->after_name == MESSAGES && args->nr_operands > 1)
		misuse("'%s' comes after a message; to put it, write '--' before the messages", name);
	/* If both --read and --exclusive are given, the last one wins. */
	if (option & (OPT_READ | OPT_EXCLUSIVE))
		args->given &= ~(OPT_READ | OPT_EXCLUSIVE);
	args->given |= option;
	if (option & WITH_VALUE)
		set_value(args, option, name, optarg);
}

/* musl's getopt_long() stops at a lone "-", which is an operand. */
static int next_word(const struct syntax *syntax, int argc, char **argv)
{
	if (optind == argc || strcmp(argv[optind], "-"))
		return getopt_long(argc, argv, syntax->letters, syntax->words, NULL);
	optarg = argv[optind++];
	return AN_OPERAND;
}

/*
 * Parses the options and operands, and returns the rest of @argv. Parsing stops at the first word
 * of a command, because all later words are the command's arguments.
 */
static char **parse_words(struct args *args, const struct subcommand *sub, int argc, char **argv)
{
	static struct syntax syntax;
	int found;

	describe(&syntax, sub->options | OPT_HELP);
	for (int at = 1; !(args->given & OPT_HELP); at = optind) {
		found = next_word(&syntax, argc, argv);
		if (found < 0)
			break;
		if (found == AN_OPERAND && sub->after_name == COMMAND && args->nr_operands)
			return argv + at;
		if (found == AN_OPERAND)
			args->operands[args->nr_operands++] = optarg;
		else
			take_option(args, sub, found, argv[at]);
	}
	for (argv += optind; *argv && sub->after_name != COMMAND;)
		args->operands[args->nr_operands++] = *argv++;
	return argv;
}

/* @argv starts with the subcommand. Returns false if help is asked for. */
bool parse_args(struct args *args, const struct subcommand *sub, int argc, char **argv)
{
	*args = (struct args){
		.tokens = 1, .attempts = 3, .jobs = 1, .wait_ms = UINT64_MAX, .busy_status = EXIT_FAILURE,
		.operands = resize(NULL, (size_t)argc, sizeof(*argv))
	};
	argv = parse_words(args, sub, argc, argv);
	if (args->given & OPT_HELP)
		return false;
	if (args->command && *argv)
		misuse("-c takes the whole command as one word; put quotes round it");
	args->command = args->command ?: argv;
	if (args->nr_operands < sub->min_operands || args->nr_operands > sub->max_operands ||
	    (sub->after_name == COMMAND && !*args->command))
		misuse("usage: monsync %s %s", sub->name, sub->synopsis);
	return true;
}

/* Returns the deadline for a wait that starts now. */
uint64_t deadline_of(const struct args *args)
{
	if (args->given & OPT_NONBLOCK || !args->wait_ms)
		return MONSYNC_NOWAIT;
	return monsync_after_ms(args->wait_ms);
}
