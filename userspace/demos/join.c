// SPDX-License-Identifier: MIT
/*
 * Join with a semaphore that starts at 0. A semaphore remembers a V, so P and V may come in either
 * order.
 */
#include <unistd.h>

#include "support/demo.h"

static struct monsync *done;
static int *result;

static void child(void)
{
	for (int i = 1; i <= 100; i++)
		*result += i;
	say("has added up 1 to 100, and calls V");
	V(done);
}

static void slow_child(void)
{
	await_state(done, getppid(), MONSYNC_QUEUED);
	say("sees main asleep in P");
	child();
}

static void join_child(void)
{
	P(done);
	say("is past P, and reads %d", *result);
	check(*result == 5050, "P returned before the child had finished");
	*result = 0;
}

int main(void)
{
	introduce("A parent waits for its child's result with P, on a semaphore that starts at 0.");
	done = new_semaphore(0, 1);
	result = shared(sizeof(*result));

	printf("\nThe parent comes first, and sleeps.\n");
	say("calls P");
	spawn("child", slow_child, 1);
	join_child();

	printf("\nThe child comes first. A condition would forget its signal.\n");
	spawn("child", child, 2);
	while (!inspect(done).value)
		relax();
	say("calls P, and the semaphore is 1 already");
	join_child();

	conclude("in either order, the parent read the finished result.");
}
