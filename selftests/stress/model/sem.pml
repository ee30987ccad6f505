/* SPDX-License-Identifier: MIT */
/* A semaphore: module/kinds/sem.c and userspace/lib/sem.c. */
#define KIND	SEM
#define TOKENS	1
#define MAX	2

#include "object.pml"
#include "word.pml"
#include "unconditional.pml"

/* The module. */

#define admits(c)	(tokens >= count[c] + reserved(c) && !is_behind(c))

/* Wakes as many waiters as the free tokens can satisfy. */
inline next(c)
{
	c = first(ENTRY);
	c = (woken_demand + count[c] <= tokens -> c : NOBODY)
}

#define after_close()	forbid(wrong_tokens, tokens + shares != supply)

inline own_call(c)
{
	assert(op[c] == UP);
	when(tokens + shares + count[c] <= MAX,
	     tokens = tokens + count[c]; supply = supply + count[c])
}

/* The library and its clients. */

byte borrowed[SLOTS];		/* what each client believes that it has */

#define is_open		(can_step && !word.closed)
#define has_room	(!word.unlisted && word.value + 1 + line[1] + line[2] <= MAX)
#define left		(supply - borrowed[1] - borrowed[2] - borrowed[3])

inline check_tokens()
{
	forbid(wrong_tokens, supply > MAX);
	forbid(broken_exclusion, left < 0)
}

inline step()
{
	if
	:: is_open && word.value ->						/* down */
		forbid(overtaking, handoff || FIFO && first(ENTRY));
		word.value--;
		supply--
	:: is_open && has_room ->						/* up */
		word.value++;
		supply++
	:: is_open && word.value && has_line(me) ->				/* borrow */
		forbid(overtaking, handoff || FIFO && first(ENTRY));
		word.value--;
		line[me]++;
		borrowed[me]++
	:: is_open && line[me] ->							/* give back */
		word.value++;
		line[me]--;
		borrowed[me]--
	fi;
	check_tokens()
}

inline call()
{
	if
	:: can_call -> ioctl(DOWN, 1)
	:: can_call -> ioctl(UP, 1)
	:: can_call && borrowed[me] < MAX -> ioctl(BORROW, 1)
	:: can_call && !borrowed[me] -> ioctl(BORROW, 2)
	:: can_call && borrowed[me] -> borrowed[me]--; ioctl(RELEASE, 1)
	fi
}

inline returned()
{
	when(op[me] == BORROW, borrowed[me] = borrowed[me] + count[me]);
	check_tokens()
}

#define forget()	borrowed[me] = 0

#define if_asleep(at, others)	(is_asleep(arrivals[at]) -> arrivals[at] : others)
#define first_sleeper		if_asleep(0, if_asleep(1, if_asleep(2, NOBODY)))

/* The reason to sleep: the first sleeper wants more tokens than are left. */
inline at_rest()
{
	forbid(wrong_tokens, word.value != left);
	forbid(lost_wakeup, first_sleeper && count[first_sleeper] <= left)
}

#include "world.pml"
