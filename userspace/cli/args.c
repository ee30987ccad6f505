// SPDX-License-Identifier: MIT
/*
 * The command line. getopt_long() would accept abbreviations, and then every
 * new option could break somebody's script.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cli.h"

#define DIGITS "0123456789"
#define WITH_VALUE (OPT_VALUE | OPT_MAX | OPT_MODE | OPT_DATA_SIZE | OPT_TOKENS | OPT_TIMEOUT)

struct named {
	const char *name;
	unsigned int value;
};

static const struct named options[] = {
	{ "--fifo", MONSYNC_FIFO },
	{ "--hoare", MONSYNC_HOARE },
	{ "--recursive", MONSYNC_RECURSIVE },
	{ "--prefer-readers", MONSYNC_PREFER_READERS },
	{ "--prefer-writers", MONSYNC_PREFER_WRITERS },
	{ "--value", OPT_VALUE },
	{ "--max", OPT_MAX },
	{ "--mode", OPT_MODE },
	{ "--data-size", OPT_DATA_SIZE },
	{ "--exist-ok", OPT_EXIST_OK },
	{ "--json", OPT_JSON },
	{ "--read", OPT_READ },
	{ "--tokens", OPT_TOKENS },
	{ "--timeout", OPT_TIMEOUT },
	{ NULL, 0 }
};

static const struct named bytes_in[] = {
	{ "", 1 }, { "K", 1 << 10 }, { "M", 1 << 20 }, { "G", 1 << 30 }, { NULL, 0 }
};

static const struct named milliseconds_in[] = {
	{ "ms", 1 }, { "", 1000 }, { "s", 1000 }, { "m", 60000 }, { "h", 3600000 }, { NULL, 0 }
};

/* 0 if @name is not in @table. */
static unsigned int look_up(const struct named *table, const char *name)
{
	while (table->name && strcmp(table->name, name))
		table++;
	return table->value;
}

/* The first of @wanted, of which there is at least one. */
const char *option_name(unsigned int wanted)
{
	const struct named *option = options;

	while (!(option->value & wanted))
		option++;
	return option->name;
}

/* Unlike strtoull(), takes no sign or space. Returns what follows the number, or NULL. */
static const char *scan_number(const char *text, int base, uint64_t *number)
{
	char *end;

	errno = 0;
	*number = strtoull(text, &end, base);
	return strspn(text, DIGITS) && !errno ? end : NULL;
}

uint32_t parse_count(const char *what, const char *text, uint32_t least)
{
	uint64_t count;
	const char *rest = scan_number(text, 10, &count);

	if (!rest || *rest || count < least || count > INT32_MAX)
		misuse("%s must be a number from %u to %d, not '%s'", what, least, INT32_MAX, text);
	return count;
}

static uint32_t parse_mode(const char *text)
{
	uint64_t mode;
	const char *rest = scan_number(text, 8, &mode);

	if (!rest || *rest || !mode || mode > 0777)
		misuse("--mode must be an octal number from 1 to 777, not '%s'", text);
	return mode;
}

static uint64_t parse_size(const char *text)
{
	uint64_t size;
	const char *rest = scan_number(text, 10, &size);
	unsigned int unit = rest ? look_up(bytes_in, rest) : 0;

	if (!unit || size > UINT64_MAX / unit)
		misuse("--data-size must be like 512, 4K, 1M or 1G, not '%s'", text);
	return size * unit;
}

static uint64_t parse_deadline(const char *text)
{
	char *rest;
	double number = strtod(text, &rest);
	double ms = number * look_up(milliseconds_in, rest);

	if (rest == text || rest != text + strspn(text, DIGITS ".") ||
	    !look_up(milliseconds_in, rest))
		misuse("--timeout must be like 200ms, 1.5s, 10m or 2h, not '%s'", text);
	if (!ms)
		return MONSYNC_NOWAIT;
	return ms < (double)INT64_MAX ? monsync_after_ms((uint64_t)ms + 1) : MONSYNC_FOREVER;
}

static void set_value(struct args *args, unsigned int option, const char *text)
{
	switch (option) {
	case OPT_VALUE:
		args->attr.value = parse_count("--value", text, 0);
		break;
	case OPT_MAX:
		args->attr.max = parse_count("--max", text, 1);
		break;
	case OPT_MODE:
		args->attr.mode = parse_mode(text);
		break;
	case OPT_DATA_SIZE:
		args->attr.data_size = parse_size(text);
		break;
	case OPT_TOKENS:
		args->tokens = parse_count("--tokens", text, 1);
		break;
	case OPT_TIMEOUT:
		args->deadline = parse_deadline(text);
		break;
	}
}

/* Takes --name, --name=VALUE or --name VALUE, and returns the words that are left. */
static char **parse_option(struct args *args, const struct subcommand *sub, char **argv)
{
	char *value = *argv++;
	const char *name = strsep(&value, "=");
	unsigned int option = look_up(options, name) & sub->options;

	if (!strcmp(name, "--help") || !strcmp(name, "-h"))
		help();
	if (!option)
		misuse("%s has no option '%s'%s", sub->name, name,
		       sub->has_command ? " (the command goes after '--')" : "");
	args->given |= option;
	if (option & WITH_VALUE) {
		if (!value && !*argv)
			misuse("%s needs a value", name);
		set_value(args, option, value ?: *argv++);
	} else if (value) {
		misuse("%s takes no value", name);
	}
	return argv;
}

/* The operands are gathered at the start of @argv. */
void parse_args(struct args *args, const struct subcommand *sub, char **argv)
{
	*args = (struct args){ .tokens = 1, .deadline = MONSYNC_FOREVER, .operands = argv };

	while (*argv && strcmp(*argv, "--")) {
		if (**argv == '-')
			argv = parse_option(args, sub, argv);
		else
			args->operands[args->nr_operands++] = *argv++;
	}
	if (*argv)
		argv++;
	while (*argv && !sub->has_command)
		args->operands[args->nr_operands++] = *argv++;
	args->command = argv;

	if (args->nr_operands < sub->min_operands || args->nr_operands > sub->max_operands ||
	    (sub->has_command && !*args->command))
		misuse("usage: monsync %s %s", sub->name, sub->synopsis);
}
