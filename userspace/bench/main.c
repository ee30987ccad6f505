// SPDX-License-Identifier: MIT
/* monsync-bench: monsync beside Linux's other process-shared primitives, as Markdown. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

static const char *title;	/* to print before the next result */
static bool failed;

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
 * Each result comes from a process of its own, so that none inherits another's CPUs, counters or
 * use of the module. Returns true in the child, and false in the parent once the child has ended.
 */
static bool fork_for_result(const char *key, enum setting setting)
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
	if (options.stand_in && !runs_over_stand_in(group, row))
		return false;
	if (table == &waits_table)
		return row->waits && is_chosen("waits");
	return is_chosen(group->key) || is_chosen(row->key);
}

static void print_table(const struct table *table, const struct group *group, enum setting setting)
{
	int printed = 0;

	for (const struct row *row = group->rows; row->key; row++) {
		if (!target_of(row, setting) || !belongs(table, group, row))
			continue;
		if (!printed++)
			start_block(table->heading);
		if (!fork_for_result(row->key, setting))
			continue;
		if (options.stand_in)
			stand_in_start();
		if (row->slow && options.pairs > 3)
			options.pairs = 3;
		table->print_row(row, setting);
		setting_leave();
		exit(0);
	}
}

static void print_report(const struct report *report)
{
	if (!is_chosen(report->key) && !is_chosen(groups[OTHER].key))
		return;
	start_block(NULL);
	if (fork_for_result(report->key, IDLE)) {
		report->print();
		exit(0);
	}
}

static void print_results(void)
{
	if (options.settings & 1U << COUNTED) {
		title = setting_titles[COUNTED];
		print_table(&counted_table, &groups[CONTENDED], COUNTED);
		title = "Single calls";
		print_table(&counted_table, &groups[CALLS], COUNTED);
		return;
	}
	title = options.stand_in ? "Uncontended, over a stand-in page" : "Uncontended";
	print_table(&speed_table, &groups[UNCONTENDED], IDLE);
	if (options.stand_in) {
		title = "Contended, on two idle CPUs, with a stand-in for the module's waits";
		print_table(&speed_table, &groups[CONTENDED], IDLE);
		return;
	}
	for (enum setting setting = 0; setting < NR_SETTINGS; setting++) {
		if (!(options.settings & 1U << setting))
			continue;
		title = setting_titles[setting];
		print_table(&speed_table, &groups[CONTENDED], setting);
		print_table(&waits_table, &groups[CONTENDED], setting);
	}
	title = "Recovery and scale";
	print_table(&speed_table, &groups[OTHER], IDLE);
	for (const struct report *report = reports; report->key; report++)
		print_report(report);
}

static void print_heading(void)
{
	const char *guest = getenv("MONSYNC_GUEST");
	struct utsname system;

	uname(&system);
	printf("Linux %s, %ld CPUs%s. Medians of %d pairs of %d ms; a / b is monsync / peer.\n",
	       system.release, sysconf(_SC_NPROCESSORS_ONLN),
	       !guest ? "" : strcmp(guest, "kvm") ? ", emulated guest" : ", KVM guest",
	       options.pairs, options.ms);
}

static void require_module(void)
{
	if (fork_for_result("opening an object", IDLE)) {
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
