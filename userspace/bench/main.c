// SPDX-License-Identifier: MIT
/* monsync-bench: monsync beside Linux's other process-shared primitives, as Markdown. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

#define MAX_MS 60000

struct options options = { .pairs = 5, .ms = 150, .syscalls = true };

static const struct group {
	const char *key;
	const struct row *rows;
} groups[] = {
	{ "uncontended", uncontended_rows }, { "contended", contended_rows },
	{ "other", other_rows }, { }
};

static const struct group *const uncontended = &groups[0], *const contended = &groups[1];
static const struct group *const other = &groups[2];

static char **parts;
static const char *title;	/* to print before the next result */
static bool failed;

/* "kill" names kill-small and kill-large too. */
static bool names(const char *part, const char *key)
{
	size_t length = strlen(part);

	return !strncmp(part, key, length) && (!key[length] || key[length] == '-');
}

static bool is_chosen(const char *key)
{
	bool found = !*parts;

	for (char **part = parts; *part; part++)
		found |= names(*part, key);
	return found;
}

static void start_block(const char *heading)
{
	if (title)
		printf("\n### %s\n", title);
	title = NULL;
	putchar('\n');
	if (heading)
		puts(heading);
}

/*
 * Each result comes from a process of its own, so that none inherits another's
 * CPUs, counters or use of the module. Returns true in that process, and false
 * in the caller once it has ended.
 */
static bool branch_off(const char *key, enum setting setting)
{
	pid_t pid = spawn();
	int status;

	if (!pid) {
		setting_enter(setting);
		return true;
	}
	if (waitpid(pid, &status, 0) < 0 || status) {
		fprintf(stderr, "monsync-bench: %s did not finish\n", key);
		failed = true;
	}
	return false;
}

static bool belongs(const struct table *table, const struct group *group, const struct row *row)
{
	if (options.stand_in && row->needs_module)
		return false;
	if (table == &waits_table)
		return row->waits && is_chosen("waits");
	return is_chosen(group->key) || is_chosen(row->key);
}

static void print_table(const struct table *table, const struct group *group, enum setting setting)
{
	int printed = 0;

	for (const struct row *row = group->rows; row->key; row++) {
		if (!row->targets[setting] || !belongs(table, group, row))
			continue;
		if (!printed++)
			start_block(table->heading);
		if (!branch_off(row->key, setting))
			continue;
		if (options.stand_in)
			stand_in_start();
		table->print_row(row, setting);
		setting_leave();
		exit(0);
	}
}

static void print_report(const char *key, void (*report)(void))
{
	if (!is_chosen(key) && !is_chosen(other->key))
		return;
	start_block(NULL);
	if (branch_off(key, IDLE)) {
		report();
		exit(0);
	}
}

static void print_results(void)
{
	title = options.stand_in ? "Uncontended, over a stand-in page" : "Uncontended";
	print_table(&speed_table, uncontended, IDLE);
	if (options.stand_in)
		return;
	for (enum setting setting = 0; setting < NR_SETTINGS; setting++) {
		if (!(options.settings & 1U << setting))
			continue;
		title = setting_titles[setting];
		print_table(&speed_table, contended, setting);
		print_table(&waits_table, contended, setting);
	}
	title = "Recovery and scale";
	print_table(&speed_table, other, IDLE);
	print_report("sleeps", report_sleeps);
	print_report("memory", report_memory);
}

static void print_heading(void)
{
	const char *guest = getenv("MONSYNC_GUEST");
	struct utsname system;

	uname(&system);
	printf("Linux %s, %ld CPUs%s. Medians of %d pairs of %d ms; a / b is monsync / peer.\n",
	       system.release, sysconf(_SC_NPROCESSORS_ONLN),
	       !guest ? "" : strcmp(guest, "tcg") ? ", KVM guest" : ", emulated guest",
	       options.pairs, options.ms);
}

static void explain(FILE *out)
{
	fprintf(out, "usage: monsync-bench [OPTION...] [PART...]\n\n"
		"  --pairs 1..%d             runs of each side (5)\n"
		"  --ms 1..%d             the length of a run (150)\n"
		"  --setting idle|busy|one   run contended rows only there; may be repeated\n"
		"  --no-syscalls             do not count system calls\n"
		"  --quick                   --pairs 3 --ms 100 --no-syscalls\n"
		"  --stand-in                only uncontended rows, with no module\n\n"
		"parts:\n", MAX_PAIRS, MAX_MS);
	for (const struct group *group = groups; group->key; group++) {
		fprintf(out, "  %s:", group->key);
		for (const struct row *row = group->rows; row->key; row++)
			fprintf(out, " %s", row->key);
		fputs(group == other ? " sleeps memory\n  waits\n" : "\n", out);
	}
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
			refuse("there is only one CPU for the setting", word);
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
		if (names(part, row->key) && !(options.stand_in && row->needs_module))
			return true;
	return names(part, group->key);
}

static void check_part(const char *part)
{
	if (is_in(uncontended, part))
		return;
	if (options.stand_in)
		refuse("no part that runs without the module is named", part);
	if (!is_in(contended, part) && !is_in(other, part) && !names(part, "waits") &&
	    !names(part, "sleeps") && !names(part, "memory"))
		refuse("no part is named", part);
}

static void parse_arguments(int argc, char **argv)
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
	if (!options.settings)
		options.settings = setting_is_possible(IDLE) ? ~0U : 1U << ONE_CPU;
}

static void require_module(void)
{
	if (branch_off("opening an object", IDLE)) {
		int err = monsync_monitor_open(&object, NULL, 0, NULL);

		if (err)
			fprintf(stderr, "monsync-bench: %s\n", monsync_strerror(err));
		exit(!!err);
	}
	if (failed)
		exit(1);
}

int main(int argc, char **argv)
{
	parse_arguments(argc, argv);
	if (!options.stand_in)
		require_module();
	setvbuf(stdout, NULL, _IOLBF, 0);
	print_heading();
	print_results();
	return failed;
}
