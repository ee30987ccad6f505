// SPDX-License-Identifier: MIT
/* The command line. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench.h"

#define MAX_MS 60000

struct options options = { .pairs = 5, .ms = 150, .syscalls = true };

static char **parts;

/* "kill" names kill-small and kill-large too. */
static bool names(const char *part, const char *key)
{
	size_t length = strlen(part);

	return !strncmp(part, key, length) && (!key[length] || key[length] == '-');
}

bool is_chosen(const char *key)
{
	bool found = !*parts;

	for (char **part = parts; *part; part++)
		found |= names(*part, key);
	return found;
}

static void explain(FILE *out)
{
	fprintf(out, "usage: monsync-bench [OPTION...] [PART...]\n\n"
		"  --pairs 1..%d             runs of each side (5)\n"
		"  --ms 1..%d             the length of a run (150)\n"
		"  --setting NAME            run contended rows only there; may be repeated:\n"
		"                            idle, busy, one or counted\n"
		"  --no-syscalls             do not count system calls\n"
		"  --quick                   --pairs 3 --ms 100 --no-syscalls\n"
		"  --stand-in                only the rows that need no module\n\n"
		"parts:", MAX_PAIRS, MAX_MS);
	for (const struct group *group = groups; group->key; group++) {
		fprintf(out, "\n  %s:", group->key);
		for (const struct row *row = group->rows; row->key; row++)
			fprintf(out, " %s", row->key);
	}
	for (const struct report *report = reports; report->key; report++)
		fprintf(out, " %s", report->key);
	fputs("\n  waits\n", out);
}

static _Noreturn void refuse(const char *complaint, const char *word)
{
	if (complaint)
		fprintf(stderr, "monsync-bench: %s '%s'\n", complaint, word);
	explain(stderr);
	exit(2);
}

static int parse_number(const char *word, int most)
{
	char *end;
	long number = strtol(word, &end, 10);

	if (*end || number < 1 || number > most)
		refuse("not a number in range:", word);
	return (int)number;
}

static unsigned int parse_setting(const char *word)
{
	for (enum setting setting = 0; setting < NR_SETTINGS; setting++) {
		if (strcmp(word, setting_keys[setting]))
			continue;
		if (!setting_is_possible(setting))
			refuse(setting == COUNTED ? "only \"make bench-count\" has the setting" :
						    "this machine's CPUs or clock rule out the setting", word);
		return 1U << setting;
	}
	refuse("no setting is named", word);
}

static void apply_option(int letter)
{
	switch (letter) {
	case 'p':
		options.pairs = parse_number(optarg, MAX_PAIRS);
		break;
	case 'm':
		options.ms = parse_number(optarg, MAX_MS);
		break;
	case 's':
		options.settings |= parse_setting(optarg);
		break;
	case 'q':
		options.pairs = 3;
		options.ms = 100;
		options.syscalls = false;
		break;
	case 'n':
		options.syscalls = false;
		break;
	case 'i':
		options.stand_in = true;
		break;
	case 'h':
		explain(stdout);
		exit(0);
	default:
		refuse(NULL, NULL);
	}
}

static bool is_in(const struct group *group, const char *part)
{
	for (const struct row *row = group->rows; row->key; row++)
		if (names(part, row->key) && (!options.stand_in || runs_over_stand_in(group, row)))
			return true;
	return names(part, group->key);
}

static void check_part(const char *part)
{
	if (is_in(&groups[UNCONTENDED], part) || is_in(&groups[CONTENDED], part) || is_in(&groups[CALLS], part))
		return;
	if (options.stand_in)
		refuse("no part that runs without the module is named", part);
	for (const struct report *report = reports; report->key; report++)
		if (names(part, report->key))
			return;
	if (!is_in(&groups[OTHER], part) && !names(part, "waits"))
		refuse("no part is named", part);
}

static unsigned int possible_settings(void)
{
	unsigned int settings = 0;

	for (enum setting setting = 0; setting < NR_SETTINGS; setting++)
		settings |= setting_is_possible(setting) << setting;
	return settings;
}

void parse_arguments(int argc, char **argv)
{
	static const struct option known[] = {
		{ "pairs", required_argument, NULL, 'p' }, { "ms", required_argument, NULL, 'm' },
		{ "setting", required_argument, NULL, 's' }, { "quick", no_argument, NULL, 'q' },
		{ "no-syscalls", no_argument, NULL, 'n' }, { "stand-in", no_argument, NULL, 'i' },
		{ "help", no_argument, NULL, 'h' }, { }
	};
	int letter;

	while ((letter = getopt_long(argc, argv, "", known, NULL)) != -1)
		apply_option(letter);
	parts = argv + optind;
	for (char **part = parts; *part; part++)
		check_part(*part);
	options.settings = options.settings ?: possible_settings();
}
