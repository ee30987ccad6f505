/* SPDX-License-Identifier: MIT */
/*
 * A reader/writer lock: module/rwlock.c and userspace/lib/rwlock.c. It is
 * phase-fair, unless FIFO, PREFER_READERS or PREFER_WRITERS is defined.
 */
#define KIND	RWLOCK
#define TOKENS	0

#include "object.pml"
#include "word.pml"
#include "unconditional.pml"

/* The module. */

#if defined(PREFER_READERS)
#define reader_goes_first	true
#define reader_may_pass		true
#else
#define reader_may_pass		(!first(ENTRY))
#if defined(PREFER_WRITERS)
#define reader_goes_first	false
#else
#define reader_goes_first	(FIFO -> queue[line[0]] == READERS : readers_turn)
#endif
#endif

#define admits(c)	(!owner && (op[c] == READ -> reader_may_pass || held[c] : \
						     !shares && !(FIFO && line[0])))
#define refuses(c)	else
#define yields(c)	(op[c] == WRITE)
#define after_close()	skip

inline next(c)
{
	if
	:: owner || !line[0] ->
		c = NOBODY
	:: !owner && first(READERS) && (!first(ENTRY) || reader_goes_first) ->
		c = first(READERS)
	:: else ->
		readers_turn = false;
		c = (shares -> NOBODY : first(ENTRY))
	fi
}

inline own_call(c)
{
	if
	:: op[c] == DOWNGRADE ->
		forbid(refused_release, owner != c);
		hold_adjust(c, -1, 0);
		hold_adjust(c, 1, 0)
	:: op[c] == UPGRADE && shares > 1 ->
		op[c] = 0
	:: op[c] == UPGRADE && shares <= 1 ->
		hold_adjust(c, -1, 0);
		owner = c;
		hold_adjust(c, 1, 0);
		result[c] = (inconsistent -> OWNER_DIED : OK)
	fi
}

/*
 * The library and its clients. The nesting that the library counts by itself
 * changes nothing shared, and is left out.
 */

byte reads[SLOTS], writer;	/* what they believe that they hold */
bool torn;			/* true for as long as a writer is at work */

#define reads_too(c)	(c != me && reads[c])

inline start_reading()
{
	forbid(broken_exclusion, writer);
	forbid(torn_data, torn && result[me] != OWNER_DIED);
	reads[me]++
}

inline start_writing()
{
	forbid(broken_exclusion, writer || any_of(reads_too));
	forbid(torn_data, torn && result[me] != OWNER_DIED);
	reads[me] = 0;
	writer = me;
	torn = true
}

#define stop_writing()	writer = NOBODY; torn = false

/* One client also takes a second read lock, which shows every way of holding two. */
#define wants_read	(!calm && writer != me && reads[me] < (me == 1 -> 2 : 1))
#define wants_write	(!calm && writer != me && !reads[me])

#define is_open		(can_step && !word.closed)
#define my_seat_is_set	(word.seats & seat[me])

inline step()
{
	if
	:: is_open && wants_read && seat[me] && !my_seat_is_set && !named_writer ->
		word.seats = word.seats | seat[me];
		start_reading()
	:: is_open && wants_read && !seat[me] && !word.value ->
		word.reading = true;
		word.value = me;
		start_reading()
	:: is_open && wants_write && word_is(NOBODY) ->
		word.value = me;
		start_writing()
	:: is_open && my_seat_is_set ->
		word.seats = word.seats & ~seat[me];
		reads[me]--
	:: is_open && !my_seat_is_set && named_reader == me ->
		word.reading = false;
		word.value = NOBODY;
		reads[me]--
	:: is_open && word_is(me) ->
		word.value = NOBODY;
		stop_writing()
	fi
}

inline call()
{
	if
	:: can_call && !calm && !seat[me] && spare_seats -> ioctl(JOIN, 0)
	:: can_call && wants_read -> ioctl(READ, 1)
	:: can_call && wants_write -> ioctl(WRITE, 1)
	:: can_call && !calm && reads[me] == 1 -> ioctl(UPGRADE, 0)
	:: can_call && reads[me] -> reads[me]--; ioctl(RELEASE, 1)
	:: can_call && writer == me ->
		if
		:: !calm && inconsistent -> ioctl(MARK_CONSISTENT, 0)
		:: !calm -> stop_writing(); reads[me] = 1; ioctl(DOWNGRADE, 0)
		:: stop_writing(); ioctl(RELEASE, 1)
		fi
	fi
}

inline returned()
{
	when(op[me] == READ, start_reading());
	when(op[me] == WRITE || op[me] == UPGRADE, start_writing())
}

#define forget()	reads[me] = 0; writer = (writer == me -> NOBODY : writer)

/* Every holder lets go in the end, so nobody has a reason to sleep. */
#define is_stuck(c)	(doing[c] != RUNNING)
#define at_rest()	forbid(lost_wakeup, any_of(is_stuck))

#include "world.pml"
