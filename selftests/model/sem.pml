/* SPDX-License-Identifier: MIT */
/* A semaphore: module/sem.c and userspace/lib/sem.c. */
#define KIND	SEM
#define TOKENS	1
#define MAX	2

#include "object.pml"
#include "word.pml"
#include "unconditional.pml"

/* The module. Both rules hold where the answer depends on how long the first has waited. */

#define admits(c)	(tokens >= count[c] && !(FIFO && line[0]))
#define refuses(c)	(tokens < count[c] || line[0])
#define yields(c)	true
#define next(c)		c = (count[line[0]] <= tokens -> line[0] : NOBODY)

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
#define my_seat_is_set	(word.seats & seat[me])
#define has_room	(!word.unseated && word.value + 1 + nr_seats(word.seats) <= MAX)
#define left		(supply - borrowed[1] - borrowed[2] - borrowed[3])

inline check_tokens()
{
	forbid(wrong_tokens, supply > MAX);
	forbid(broken_exclusion, left < 0)
}

inline step()
{
	if
	:: is_open && !calm && word.value ->					/* down */
		word.value--;
		supply--
	:: is_open && !calm && has_room ->					/* up */
		word.value++;
		supply++
	:: is_open && !calm && word.value && seat[me] && !my_seat_is_set ->	/* borrow */
		word.value--;
		word.seats = word.seats | seat[me];
		borrowed[me]++
	:: is_open && my_seat_is_set ->						/* give back */
		word.value++;
		word.seats = word.seats & ~seat[me];
		borrowed[me]--
	fi;
	check_tokens()
}

inline call()
{
	if
	:: can_call && !calm && !seat[me] && spare_seats -> ioctl(JOIN, 0)
	:: can_call && !calm -> ioctl(DOWN, 1)
	:: can_call && !calm -> ioctl(UP, 1)
	:: can_call && !calm && borrowed[me] < MAX -> ioctl(BORROW, 1)
	:: can_call && !calm && !borrowed[me] -> ioctl(BORROW, 2)
	:: can_call && borrowed[me] -> borrowed[me]--; ioctl(RELEASE, 1)
	fi
}

inline returned()
{
	when(op[me] == BORROW, borrowed[me] = borrowed[me] + count[me]);
	check_tokens()
}

#define forget()	borrowed[me] = 0

/* Only a sleeper can still have tokens, and the first one wants more than are left. */
inline at_rest()
{
	forbid(wrong_tokens, word.value != left);
	forbid(lost_wakeup, line[0] && count[line[0]] <= left)
}

#include "world.pml"
