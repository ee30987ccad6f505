// SPDX-License-Identifier: MIT
/* The CPUs that a row gets, and who else wants them. */
#include <sched.h>
#include <stdlib.h>
#include <string.h>

#include "bench.h"

const char *const setting_keys[NR_SETTINGS] = { "idle", "busy", "one", "counted" };
const char *const setting_titles[NR_SETTINGS] = {
	"Two idle CPUs", "Two CPUs beside two busy loops", "One CPU",
	"Instructions, on one CPU"
};

static pid_t busy_loops[2];

static cpu_set_t allowed_cpus(void)
{
	cpu_set_t cpus;

	check(!sched_getaffinity(0, sizeof(cpus), &cpus));
	return cpus;
}

/* Keeps the caller to @count of its CPUs, after the first @skip. */
void confine(int skip, int count)
{
	cpu_set_t cpus = allowed_cpus();

	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
		if (CPU_ISSET(cpu, &cpus) && (skip-- > 0 || count-- <= 0))
			CPU_CLR(cpu, &cpus);
	check(!sched_setaffinity(0, sizeof(cpus), &cpus));
}

bool setting_is_possible(enum setting setting)
{
	bool counts = !strcmp(getenv("MONSYNC_GUEST") ?: "", "icount");
	cpu_set_t cpus = allowed_cpus();

	if (counts || setting == COUNTED)
		return counts && setting == COUNTED;
	return setting == ONE_CPU || CPU_COUNT(&cpus) > 1;
}

/*
 * Returns 0 if the row does not run in @setting. By default, no row should take more instructions
 * than its peer.
 */
double target_of(const struct row *row, enum setting setting)
{
	if (setting == COUNTED)
		return row->when_counted ?: row->targets[IDLE] == NO_TARGET ? 0 : 1.0;
	return options.stand_in && row->on_hardware ? row->on_hardware : row->targets[setting];
}

/* The caller and its later children stay on these CPUs for good. */
void setting_enter(enum setting setting)
{
	confine(0, setting >= ONE_CPU ? 1 : 2);
	for (int i = 0; setting == BUSY && i < 2; i++) {
		busy_loops[i] = spawn();
		if (busy_loops[i])
			continue;
		confine(i, 1);
		for (;;)
			burn_cpu(1000);
	}
}

void setting_leave(void)
{
	for (int i = 0; i < 2 && busy_loops[i]; i++)
		end_process(busy_loops[i]);
}
