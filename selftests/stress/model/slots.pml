/* SPDX-License-Identifier: MIT */
/*
 * A queue with slots: userspace/lib/slots*.[ch] and module/kinds/slots.c. It has no lock, so it stands
 * apart from the other models. Each atomic block has one access to shared memory.
 *
 * A producer puts its messages and shuts the queue down. Consumers take messages to the end of the stream,
 * and with CANCELS each returns its first. With CLOSER, the second consumer instead shuts the queue down,
 * at any time. With PAIR, there is only one consumer. Up to DEATHS of the processes are killed, at any
 * step.
 *
 * Left out: the hints, as if each had its first value for ever, spinning, deadlines, signals, pollers, the
 * order of waiters and of redelivery, and a process that has reserved or taken several slots. A pass looks
 * at one slot in each chunk. Memory is sequentially consistent.
 */
#ifndef SLOTS
#define SLOTS		2
#endif
#ifndef MESSAGES
#define MESSAGES	2
#endif
#ifndef DEATHS
#define DEATHS		1
#endif

#ifndef ALWAYS_BUSY
#define ALWAYS_BUSY	0	/* as if each client also had a slot that is not modelled */
#endif

#define FREE		0
#define READY		1
#define AGAIN		2
#define RESERVED	3
#define TAKEN		4

#define ROOM		FREE	/* here an event has the same number as its ring */
#define MESSAGE		READY
#define EVERYBODY	3

#define me			_pid
#define PRODUCER		1
#define forbid(name, fault)	name = (fault); assert(!name)

#define WORD(state, id, at)	((state) | (id) << 3 | (at) << 5)
#define state_in(w)		((w) & 7)
#define id_in(w)		((w) >> 3 & 3)
#define position_in(w)		((w) >> 5)

#define CELL(at, slot)		((at) << 2 | (slot))
#define SEALED			2
#define position_of(c)		((c) >> 2)
#define slot_of(c)		((c) & 1)
#define cell_at(ring, at)	cells[(ring) * SLOTS + (at) % SLOTS]
#define is_listed(slot, w)	((cell_at(state_in(w), position_in(w)) & ~SEALED) == CELL(position_in(w), slot))
#define is_held(slot, w)	(state_in(w) > AGAIN || state_in(w) < AGAIN && !is_listed(slot, w))

/* The annex. */
short words[SLOTS];
byte cells[2 * SLOTS];
bool delivered[SLOTS], shut;
byte covered, left;		/* the pass */
bool is_ordered[SLOTS];		/* the tree names the slot */
byte busy[4];

/* The module. A waiter's ticket is current until its eventcount is notified. */
byte ends, deaths;
bool wanted[2], dead[4];
byte ticket[4], asleep[4], woken[4];	/* an event plus one; woken lasts until acknowledged */

/* The true state, which only the assertions use. */
byte undone;			/* messages that are committed and not done */
bool has_message[SLOTS];
bool is_closed;			/* a shutdown has returned, or a consumer has seen the end */
byte holder[SLOTS];
bool lost_message, lost_wakeup, leaked_slot, false_delivery, late_commit;

#define sleeps_on(c, event)	(asleep[c] == (event) + 1)
#define void_ticket(c, event)	ticket[c] = (ticket[c] == (event) + 1 -> 0 : ticket[c])

/* In an atomic block. Which sleepers come first is left open. */
inline module_notify(event, count)
{
	n = count;
	do
	:: n && sleeps_on(1, event) -> asleep[1] = 0; woken[1] = event + 1; n--
	:: n && sleeps_on(2, event) -> asleep[2] = 0; woken[2] = event + 1; n--
	:: n && sleeps_on(3, event) -> asleep[3] = 0; woken[3] = event + 1; n--
	:: else -> break
	od;
	n = 0;
	void_ticket(1, event);
	void_ticket(2, event);
	void_ticket(3, event);
	wanted[event] = sleeps_on(1, event) || sleeps_on(2, event) || sleeps_on(3, event)
}

inline notify(event, count)
{
	if
	:: wanted[event] -> atomic { module_notify(event, count) }
	:: else
	fi
}

/* Sets @found, and if so @nr and @seen. */
inline find_head(ring)
{
	do
	:: atomic {
		at = (at || ring == FREE -> at : SLOTS);
		cell = cell_at(ring, at);
		if
		:: position_of(cell) < at -> found = false; at = 0; cell = 0; break
		:: position_of(cell) > at -> at = position_of(cell) - SLOTS + 1; look = false
		:: else -> nr = slot_of(cell); look = true
		fi;
		cell = 0
	   }
	   atomic {
		if
		:: look && state_in(words[nr]) == ring && position_in(words[nr]) == at ->
			seen = words[nr]; found = true; at = 0; look = false; break
		:: else -> at = at + look; look = false
		fi
	   }
	od
}

/* A search that skips written cells ends where one look at the whole ring would have. */
inline find_tail(ring)
{
	d_step {
		at = SLOTS;
		do
		:: position_of(cell_at(ring, at)) >= at -> at++
		:: else -> break
		od;
		cell = cell_at(ring, at)
	}
}

#define COMMITTED	1
#define RETURNED	2
#define DONE		3
#define FREED		4

/* A message is done once its word says so, and committed only once its cell does. */
inline note_word(transition)
{
	forbid(lost_message, transition == FREED && has_message[nr]);
	undone = undone - (transition == DONE && has_message[nr]);
	has_message[nr] = transition == RETURNED
}

inline note_cell(transition)
{
	forbid(late_commit, transition == COMMITTED && is_closed);
	undone = undone + (transition == COMMITTED);
	has_message[nr] = transition <= RETURNED;
	holder[nr] = 0
}

/* Pushes slot @nr, whose word is @seen. Other clients may be freeing it too. Sets @found if the slot was pushed. */
inline push(ring, transition)
{
	look = transition == FREED;
	do
	:: find_tail(ring);
	   atomic {
		if
		:: look && words[nr] != seen -> found = false; break
		:: else -> words[nr] = WORD(ring, me, at); note_word(transition); look = false
		fi
	   }
	   if
	   :: transition == COMMITTED && shut -> atomic { words[nr] = seen; found = false; break }
	   :: else
	   fi;
	   atomic {
		if
		:: cell_at(ring, at) == cell -> cell_at(ring, at) = CELL(at, nr); note_cell(transition); found = true; break
		:: else -> at = 0; cell = 0
		fi
	   }
	od;
	atomic { at = 0; cell = 0; look = false; seen = 0; nr = 0 }
}

inline seal()
{
#ifndef BUG_NO_SEAL
	do
	:: find_tail(READY);
	   atomic {
		if
		:: cell & SEALED || cell_at(READY, at) == cell ->
			cell_at(READY, at) = (cell & SEALED -> cell_at(READY, at) : cell | SEALED);
			at = 0; cell = 0; break
		:: else
		fi
	   }
	od
#else
	skip
#endif
}

#define is_empty(slot) (state_in(words[slot]) == FREE || state_in(words[slot]) == RESERVED)

/* Sets @found. */
inline are_drained()
{
	seal();
	found = is_empty(0);
	found = found && is_empty(SLOTS - 1);
	if
	:: found -> notify(MESSAGE, EVERYBODY)
	:: else
	fi
}

#define is_on(ring, slot)	(state_in(words[slot]) == ring && is_listed(slot, words[slot]))
#define length_of(ring)		(is_on(ring, 0) + (SLOTS > 1 && is_on(ring, SLOTS - 1)))

inline notify_both_sides()
{
	again = (shut -> EVERYBODY : length_of(READY));
	if
	:: again -> notify(MESSAGE, again)
	:: else
	fi;
	again = (shut -> EVERYBODY : length_of(FREE));
	if
	:: again -> notify(ROOM, again)
	:: else
	fi;
	again = 0
}

inline reclaim_slot()
{
	atomic { nr = each - 1; seen = words[nr]; again = state_in(seen) == AGAIN }
	if
	:: is_held(nr, seen) ->
		if
		:: dead[id_in(seen)] ->
#ifdef BUG_NO_SECOND_LOOK_AT_THE_DEAD
			found = true;
#else
			found = is_held(nr, seen);
#endif
			if
			:: found && (state_in(seen) == TAKEN || state_in(seen) == READY && delivered[nr]) ->
				atomic {
					words[nr] = (words[nr] == seen -> WORD(AGAIN, 0, position_in(seen) - (state_in(seen) == READY)) : words[nr]);
					again++
				}
			:: !found
			:: else -> push(FREE, FREED)
			fi
		:: else
		fi
	:: else
	fi
}

/* A pass that began after the first look at @ends has to end. */
inline join_and_reclaim()
{
	atomic { now = ends; found = false }
	do
	:: atomic { !left && covered >= now -> now = 0; break }
	:: atomic { left || covered < now -> before = covered; each = left }
	   if
	   :: atomic { !each -> cell = ends };
	      atomic {
		if
		:: !left && covered == before -> covered = cell; left = SLOTS
		:: else
		fi;
		cell = 0; before = 0
	      }
	   :: atomic { each -> busy[me]++ };
	      reclaim_slot();
	      if
	      :: atomic { again -> is_ordered[each - 1] = true; again = 0 };
		 notify(MESSAGE, 1)
	      :: else
	      fi;
	      atomic { busy[me]--; seen = 0; nr = 0; found = false }
	      if
	      :: each == 1 -> notify_both_sides()
	      :: else
	      fi;
	      atomic { left = (covered == before && left == each -> each - 1 : left); before = 0; each = 0 }
	   fi
	od
}

#define is_again(slot) (is_ordered[slot] && state_in(words[slot]) == AGAIN)

inline find_again()
{
	atomic {
		found = is_again(0) || is_again(SLOTS - 1);
		nr = (found && !is_again(0) -> SLOTS - 1 : 0);
		seen = (found -> words[nr] : 0)
	}
}

/* Sets @found, or @over at the end. */
inline try(event)
{
	join_and_reclaim();
	do
	:: if
	   :: event == ROOM -> atomic { over = shut; found = false }
	   :: event == MESSAGE -> find_again()
	   fi;
	   if
	   :: !found && !over -> find_head(event)
	   :: else
	   fi;
	   atomic {
		if
		:: !found -> nr = 0; seen = 0; break
		:: found && words[nr] == seen ->
			seen = WORD((event == ROOM -> RESERVED : TAKEN), me, position_in(seen));
			words[nr] = seen;
			is_ordered[nr] = false;
			busy[me]++;
			forbid(false_delivery, has_message[nr] != (event == MESSAGE) || holder[nr] && !dead[holder[nr]]);
			holder[nr] = me;
			break
		:: else -> nr = 0; seen = 0
		fi
	   }
	od;
	if
	:: !found && event == MESSAGE && shut ->
		are_drained();
		atomic { over = found; found = false; is_closed = is_closed || over; forbid(lost_message, over && undone) }
	:: else
	fi
}

/* The library tries once more before it takes a ticket, which changes nothing. */
inline wait_for(event)
{
	do
	:: try(event);
	   atomic {
		woken[me] = 0;
		if
		:: found || over -> ticket[me] = 0; has_ticket = false; break
#ifdef BUG_NO_LOOK_AFTER_THE_TICKET
		:: else -> wanted[event] = true; asleep[me] = event + 1
#else
		:: else ->
			wanted[event] = true;
			asleep[me] = (has_ticket && ticket[me] -> event + 1 : 0);
			has_ticket = !has_ticket;
			ticket[me] = (has_ticket -> event + 1 : 0)
#endif
		fi
	   }
	   !asleep[me]
	od
}

inline passed_on(ring)
{
#ifdef BUG_IDLE_BEFORE_NOTIFY
	busy[me]--;
#endif
	notify(ring, 1);
	if
	:: ring == FREE && shut -> are_drained()
	:: else
	fi;
#ifndef BUG_IDLE_BEFORE_NOTIFY
	busy[me]--
#endif
}

inline shut_down()
{
	atomic { busy[me]++; shut = true }
	seal();
	is_closed = true;
	notify_both_sides();
	busy[me]--
}

#define LOCALS								\
	byte at, cell, nr, n, each, again, before, now, count;		\
	bool look, found, over, has_ticket;				\
	short seen

#define FORGET								\
	at = 0; cell = 0; nr = 0; each = 0; again = 0; before = 0; now = 0; count = 0; \
	look = false; found = false; over = false; has_ticket = false; seen = 0

inline produce()
{
	do
	:: count == MESSAGES -> break
	:: else ->
		wait_for(ROOM);
		if
		:: over -> break
		:: else -> delivered[nr] = false
		fi;
		push(READY, COMMITTED);
		if
		:: found -> count++; passed_on(READY)
		:: else -> are_drained(); break
		fi
	od;
#ifndef CLOSER
	shut_down()
#endif
}

inline consume()
{
	do
	:: wait_for(MESSAGE);
	   if
	   :: over -> break
	   :: else -> delivered[nr] = true
	   fi;
	   if
#ifdef CANCELS
	   :: !count -> count++; push(READY, RETURNED); passed_on(READY)
#endif
	   :: else -> push(FREE, DONE); passed_on(FREE)
	   fi
	od
}

proctype client()
{
	LOCALS;

	{
		if
		:: me == PRODUCER -> produce()
#ifdef CLOSER
		:: me == 3 -> shut_down()
#endif
		:: else -> consume()
		fi
	} unless { dead[me] };
	atomic { FORGET }
}

#define is_stuck(c)	(asleep[c] && !dead[c])
#define someone_on(event) (sleeps_on(1, event) || sleeps_on(2, event) || sleeps_on(3, event))
#define has_room	(!has_message[0] || !has_message[SLOTS - 1])

init {
	byte n, c;

	atomic {
		for (c : 0 .. SLOTS - 1) {
			words[c] = WORD(FREE, 0, c);
			cell_at(FREE, c) = CELL(c, c);
			cell_at(READY, c) = CELL(c, c)
		}
		c = 0;
		run client();
#ifndef PAIR
		run client();
#endif
		run client()
	}
	do
	:: atomic {
		deaths < DEATHS ->
		select(c : 1 .. 3);
		dead[c] = true;
		asleep[c] = 0;
		ticket[c] = 0;
		deaths++;
		if
		:: busy[c] || ALWAYS_BUSY ->
			ends++;
#ifndef BUG_DEATH_NOTIFIES_NOBODY
			module_notify(ROOM, 1);
			module_notify(MESSAGE, 1)
#endif
		:: else
		fi;
#ifndef BUG_WAKE_UP_IS_NOT_REPEATED
		if
		:: woken[c] == ROOM + 1 -> module_notify(ROOM, 1)
		:: woken[c] == MESSAGE + 1 -> module_notify(MESSAGE, 1)
		:: else
		fi;
#endif
		busy[c] = 0;
		woken[c] = 0;
		c = 0
	   }
	:: timeout -> break
	od;
	forbid(lost_wakeup, someone_on(MESSAGE) && (undone || shut) || someone_on(ROOM) && shut);
	forbid(leaked_slot, someone_on(ROOM) && has_room)
}
