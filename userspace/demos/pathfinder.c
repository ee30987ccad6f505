// SPDX-License-Identifier: MIT
/*
 * Priority inversion, as on Mars Pathfinder. The bus task waits for the weather
 * task, which cannot run while the radio task does. So the most urgent task waits
 * for one that is less urgent and shares nothing with it.
 */
#include "support/realtime.h"

#define HOLD_MS		5
#define RADIO_MS	200

enum { LOW = 1, MIDDLE, HIGH };

static struct monsync *bus_data, *wake_weather, *wake_bus, *wake_radio;

static struct outcome {
	bool radio_done, radio_was_first;
} *outcome;

static void weather_task(void)
{
	P(wake_weather);
	enter(bus_data);
	note("enters the monitor");
	V(wake_bus);
	while (!inspect(bus_data).waiters)
		compute(1);
	compute(HOLD_MS);
	note("leaves, at priority %d", running_priority());
	leave(bus_data);
}

static void bus_task(void)
{
	P(wake_bus);
	V(wake_radio);
	note("wants the monitor");
	enter(bus_data);
	note("enters the monitor");
	outcome->radio_was_first = outcome->radio_done;
	leave(bus_data);
}

static void radio_task(void)
{
	P(wake_radio);
	note("starts to send");
	compute(RADIO_MS);
	note("has finished");
	outcome->radio_done = true;
}

/* Returns whether the bus task had to wait for the radio. */
static bool run_tasks(unsigned int flags)
{
	bus_data = new_monitor(flags, 0);
	outcome = shared(sizeof(*outcome));
	spawn_task("weather", weather_task, LOW);
	spawn_task("radio", radio_task, MIDDLE);
	spawn_task("bus", bus_task, HIGH);
	await_sleepers(wake_weather, 1);
	await_sleepers(wake_radio, 1);
	await_sleepers(wake_bus, 1);

	V(wake_weather);
	join_all();
	print_notes();
	monsync_close(bus_data);
	return outcome->radio_was_first;
}

int main(void)
{
	introduce("Three real-time tasks share one CPU: weather (priority 1), radio (2) and bus (3).\n"
		  "Weather and bus share a monitor. If bus is late, a watchdog resets the lander.");
	wake_weather = new_semaphore(0, 1);
	wake_bus = new_semaphore(0, 1);
	wake_radio = new_semaphore(0, 1);
	use_one_cpu();

	printf("\nWithout MONSYNC_PRIORITY:\n");
	check(run_tasks(0), "the priorities were not inverted");
	say("sees that bus waited for radio: RESET");

	printf("\nWith MONSYNC_PRIORITY, weather runs at the priority of its waiter:\n");
	check(!run_tasks(MONSYNC_PRIORITY), "bus still waited for radio");
	conclude("with inheritance, bus waited only for the end of weather's hold.");
}
