// SPDX-License-Identifier: MIT
/* monsync-bench: monsync beside Linux's other process-shared primitives, as Markdown. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "bench.h"

#define MAX_PAIRS 99

/* A side, and what its runs have cost. */
struct entrant {
	const struct side *side;
	long rounds;
	double ns[MAX_PAIRS], switches[MAX_PAIRS];
};

static int pairs = 7;

static void run_turn(struct entrant *e, int workers, int pair)
{
	struct cost cost = run(e->side, workers, e->rounds);

	e->ns[pair] = cost.ns;
	e->switches[pair] = cost.switches;
}

static void print_counts(double ours, double peer)
{
	if (ours < 0)
		printf(" - |");
	else
		printf(" %.*f / %.*f |", ours < 10 ? 2 : 0, ours, peer < 10 ? 2 : 0, peer);
}

static double syscalls(const struct entrant *e, int workers)
{
	return count_syscalls(e->side, workers, e->rounds);
}

static double typical_ns(struct entrant e)
{
	return median(e.ns, pairs);
}

static void compare(const struct row *row)
{
	struct entrant all[] = { { .side = &row->ours }, { .side = &row->peers[0] },
				 { .side = &row->peers[1] } };
	struct entrant *ours = &all[0], *peer = &all[1];
	int sides = row->peers[1].workload ? 3 : 2;
	double ratios[MAX_PAIRS], ratio;

	for (int i = 0; i < sides; i++)
		all[i].rounds = calibrate(all[i].side, row->workers);
	/* They take turns to go first, so that a drift favours neither. */
	for (int pair = 0; pair < pairs; pair++)
		for (int i = 0; i < sides; i++)
			run_turn(&all[(pair + i) % sides], row->workers, pair);
	if (sides == 3 && typical_ns(all[2]) < typical_ns(*peer))
		peer = &all[2];

	for (int pair = 0; pair < pairs; pair++)
		ratios[pair] = ours->ns[pair] / peer->ns[pair];
	ratio = median(ratios, pairs);
	printf("| %s | %s | %.2f | %.2f-%.2f | %.2f%s | %.0f / %.0f |", row->work, row->peer, ratio,
	       ratios[0], ratios[pairs - 1], row->target, ratio > row->target ? " **miss**" : "",
	       typical_ns(*ours), typical_ns(*peer));
	print_counts(syscalls(ours, row->workers), syscalls(peer, row->workers));
	print_counts(median(ours->switches, pairs), median(peer->switches, pairs));
	putchar('\n');
}

static void print_heading(void)
{
	const char *guest = getenv("MONSYNC_GUEST");
	struct utsname system;

	uname(&system);
	printf("Linux %s, %ld CPUs%s. Medians of %d pairs; a / b is monsync / peer.\n\n",
	       system.release, sysconf(_SC_NPROCESSORS_ONLN),
	       !guest ? "" : strcmp(guest, "tcg") ? ", KVM guest" : ", emulated guest", pairs);
	puts("| Work | Peer | Ratio | Spread | Target | ns | System calls | Switches |");
	puts("| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: |");
}

static bool is_part(const char *key)
{
	for (const struct row *row = rows; row->key; row++)
		if (!strcmp(key, row->key))
			return true;
	return !strcmp(key, "waits") || !strcmp(key, "memory");
}

static bool is_chosen(char **chosen, const char *key)
{
	bool found = !*chosen;

	for (; *chosen; chosen++)
		found |= !strcmp(*chosen, key);
	return found;
}

static int explain(FILE *out)
{
	fprintf(out, "usage: monsync-bench [--pairs 1..%d] [PART...]\nparts:", MAX_PAIRS);
	for (const struct row *row = rows; row->key; row++)
		fprintf(out, " %s", row->key);
	fputs(" waits memory\n", out);
	return out == stdout ? 0 : 2;
}

int main(int argc, char **argv)
{
	char **chosen = argv + 1, *end = "";
	int err;

	if (argc > 1 && !strcmp(argv[1], "--help"))
		return explain(stdout);
	if (argc > 2 && !strcmp(argv[1], "--pairs")) {
		pairs = strlen(argv[2]) > 2 ? 0 : (int)strtol(argv[2], &end, 10);
		chosen += 2;
	}
	if (*end || pairs < 1)
		return explain(stderr);
	for (char **key = chosen; *key; key++) {
		if (!is_part(*key)) {
			fprintf(stderr, "monsync-bench: no part is named '%s'\n", *key);
			return explain(stderr);
		}
	}
	err = monsync_monitor_open(&object, NULL, 0, NULL);
	if (err) {
		fprintf(stderr, "monsync-bench: %s\n", monsync_strerror(err));
		return 1;
	}
	monsync_close(object);
	object = NULL;

	setvbuf(stdout, NULL, _IOLBF, 0);
	print_heading();
	for (const struct row *row = rows; row->key; row++)
		if (is_chosen(chosen, row->key))
			compare(row);
	if (is_chosen(chosen, "waits"))
		report_waits(pairs);
	if (is_chosen(chosen, "memory"))
		report_memory();
	return 0;
}
