/* SPDX-License-Identifier: MIT */
/*
 * Peeking: userspace/lib/peek.c and module/core/lock.c. The other models show that the word admits one
 * writer at a time, so here they take turns, each through the library or the module. Any writer may be
 * killed at any step. ../litmus has the memory order.
 */
#define WRITES 3

bool held, inconsistent;
byte takes, grants, a, b;
bool torn_copy, stale_copy;
byte finished;		/* the value of the last write that has been released */

active proctype writers()
{
	byte value;

	for (value : 1 .. WRITES) {
		if
		:: held = true; if :: takes++ :: goto killed fi
#if defined(BUG_MODULE_DOES_NOT_COUNT)
		:: held = true
#elif defined(BUG_COUNT_COMES_BEFORE_THE_WORD)
		:: grants++; held = true
#else
		:: held = true; grants++
#endif
		fi;
		if :: a = value :: goto killed fi;
		if :: b = value :: goto killed fi;
		if :: inconsistent = false :: goto killed fi;
		atomic { held = false; finished = value }
		goto next;
killed:
#ifdef BUG_FLAG_COMES_AFTER_THE_WORD
		held = false;
		inconsistent = true;
#else
		inconsistent = true;
		held = false;
#endif
next:		skip
	}
}

active proctype peeker()
{
	byte before, after, first, second, least;
	bool died;

	do
	:: least = finished;
	   before = takes;
	   before = before + grants;
	   if
	   :: held
	   :: else ->
		died = inconsistent;
		first = a;
		second = b;
		after = takes;
		after = after + grants;
		torn_copy = after == before && !died && first != second;
		assert(!torn_copy);
		stale_copy = after == before && first < least;
		assert(!stale_copy)
	   fi;
	   d_step { before = 0; after = 0; first = 0; second = 0; least = 0; died = false }
	od
}
