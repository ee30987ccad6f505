// SPDX-License-Identifier: MIT
/* Running the sides of a row in turns, and printing how they compare. */
#include <stdio.h>

#include "bench.h"

/* A side, and what its runs have cost. */
struct side_result {
	const struct side *side;
	struct cost costs[MAX_PAIRS];
};

static double median_of(const struct side_result *e, enum figure figure)
{
	double values[MAX_PAIRS];

	for (int pair = 0; pair < options.pairs; pair++)
		values[pair] = e->costs[pair].of[figure];
	return median(values, options.pairs);
}

/*
 * Runs every side, and fills in @ours and the faster @peer. The sides take turns to go first, so
 * that a drift in the machine's speed favours none.
 */
static void run_sides(const struct row *row, bool timed, struct side_result *ours, struct side_result *peer)
{
	struct side_result other, *all[] = { ours, peer, &other };
	int sides = row->peers[1].workload ? 3 : 2;

	ours->side = &row->ours;
	peer->side = &row->peers[0];
	other.side = &row->peers[1];
	for (int pair = 0; pair < options.pairs; pair++) {
		for (int i = 0; i < sides; i++) {
			struct side_result *e = all[(pair + i) % sides];

			e->costs[pair] = run(e->side, row->workers, timed);
		}
	}
	if (sides == 3 && median_of(&other, NS) < median_of(peer, NS))
		*peer = other;
}

const char *miss_if(bool missed)
{
	return missed ? " **miss**" : "";
}

static int decimals(double figure)
{
	return figure < 10 ? 2 : figure < 100 ? 1 : 0;
}

static void print_both(double ours, double peer, bool missed)
{
	if (ours < 0)
		printf(" - |");
	else
		printf(" %.*f / %.*f%s |", decimals(ours), ours, decimals(peer), peer,
		       miss_if(missed));
}

static void print_ratio(const struct side_result *ours, const struct side_result *peer, double target)
{
	double ratios[MAX_PAIRS], ratio;

	for (int pair = 0; pair < options.pairs; pair++)
		ratios[pair] = ours->costs[pair].of[NS] / peer->costs[pair].of[NS];
	ratio = median(ratios, options.pairs);
	printf(" %.2f | %.2f-%.2f |", ratio, ratios[0], ratios[options.pairs - 1]);
	if (target == NO_TARGET)
		printf(" - |");
	else
		printf(" %.2f%s |", target, miss_if(ratio >= target + 0.005));
}

static void print_speed(const struct row *row, enum setting setting)
{
	double our_calls = -1, peer_calls = -1;
	const char *lack = row->ours.workload->lacks ? row->ours.workload->lacks() : NULL;
	struct side_result ours, peer;

	if (lack) {
		printf("| %s | %s | needs %s | | | | | | |\n", row->work, row->peer, lack);
		return;
	}
	run_sides(row, false, &ours, &peer);
	/* Counting slows the calls down, so it gets runs of its own. */
	if (options.syscalls && row->ours.workload->work && syscalls_start()) {
		our_calls = run(ours.side, row->workers, false).of[SYSCALLS];
		peer_calls = run(peer.side, row->workers, false).of[SYSCALLS];
	}
	printf("| %s | %s |", row->work, row->peer);
	print_ratio(&ours, &peer, target_of(row, setting) + row->slack / median_of(&peer, NS));
	print_both(median_of(&ours, NS), median_of(&peer, NS), false);
	print_both(median_of(&ours, CPU_NS), median_of(&peer, CPU_NS), false);
	print_both(our_calls, peer_calls, false);
	print_both(median_of(&ours, SWITCHES), median_of(&peer, SWITCHES), false);
	putchar('\n');
}

#define SPEED_HEADING(unit) \
	"| Work | Peer | Ratio | Spread | Target | " unit " | CPU " unit " | System calls | Switches |\n" \
	"| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |"

const struct table speed_table = { SPEED_HEADING("ns"), print_speed };
const struct table counted_table = { SPEED_HEADING("instructions"), print_speed };

static void print_waits(const struct row *row, enum setting setting)
{
	struct side_result ours, peer;
	double our, their;

	run_sides(row, true, &ours, &peer);
	printf("| %s | %s |", row->work, row->peer);
	our = median_of(&ours, WORST_MS);
	their = median_of(&peer, WORST_MS);
	print_both(our, their, our > 2 * their);
	our = median_of(&ours, LEAST_SHARE);
	their = median_of(&peer, LEAST_SHARE);
	print_both(our, their, our < row->least_share);
	our = median_of(&ours, LEAST_RATE) / 1000;
	their = median_of(&peer, LEAST_RATE) / 1000;
	print_both(our, their, our < their);
	putchar('\n');
}

const struct table waits_table = {
	"| Work | Peer | Worst wait, ms | Slowest process's share, % | Its operations in a ms |\n"
	"| --- | --- | ---: | ---: | ---: |",
	print_waits
};
