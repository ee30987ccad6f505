/* SPDX-License-Identifier: MIT */
/*
 * The shared word, as in module/core/lock.c.
 *
 * The library computes a new word from nothing but the old one. So a load, a test and a compare-and-swap
 * that succeeds are one step here, and going to the module instead is always possible: that covers a swap
 * that fails, and a client that has no library.
 */
typedef Word {
	byte value = TOKENS;
	byte seats;
	bool reading, unseated, closed
};
Word word;

/* Fewer seats than clients, so that some go without. */
#ifndef SEATS
#define SEATS		1
#endif

#define word_is(v)	(word.value == v && !word.seats && !word.reading && \
			 !word.unseated && !word.closed)
#define nr_seats(bits)	((bits & 1) + (bits >> 1 & 1))
#define spare_seats	(nr_seats(seats_taken) < SEATS)

#define named_reader	(word.reading -> word.value : NOBODY)
#define named_writer	(word.reading || KIND == SEM -> NOBODY : word.value)

inline adjust_seats(bits, by)
{
	for (them : 1 .. 3) {
		when(seat[them] & bits, hold_adjust(them, by, 0))
	}
}

hidden byte old_seats, old_reader;	/* scratch, within one d_step */

/* Releases come first, so that an owner and shares never meet. */
inline decode()
{
	old_seats = seats;
	old_reader = named;
	tokens = (KIND == SEM -> word.value : 0);
	adjust_seats(old_seats & ~word.seats, -1);
	when(old_reader && old_reader != named_reader, hold_adjust(old_reader, -1, 0));
	them = owner;
	when(them && them != named_writer, hold_adjust(them, -1, 0));

	them = named_reader;
	when(!owner && them && them != old_reader, named = them; hold_adjust(them, 1, 0));
	when(!owner, adjust_seats(word.seats & ~old_seats, 1));
	them = named_writer;
	when(!owner && them && !shares, owner = them; hold_adjust(them, 1, 0))
}

inline word_close()
{
#ifdef BUG_DEATH_IGNORES_WORD
	when(!word.closed && (me == WAKE_TIMEOUT || doing[me] != DEAD), decode());
#else
	when(!word.closed, decode());
#endif
#ifndef BUG_WORD_STAYS_OPEN
	word.closed = true;
#endif
	them = NOBODY
}

#ifdef BUG_OPEN_AFTER_DEATH
#define is_sound	true
#else
#define is_sound	(!inconsistent)
#endif

#ifdef BUG_OPEN_OVER_HANDOFF
#define has_handoff	false
#else
#define has_handoff	handoff
#endif

#ifdef BUG_OPEN_OVER_WOKEN_WRITER
#define owes_a_turn	first(URGENT)
#else
#define owes_a_turn	(first(URGENT) || PREFER_WRITERS && has_writers)
#endif

/* The word may open over sleepers if a woken thread is on its way to the module, which then wakes them in turn. */
#if defined(BUG_OPEN_OVER_SLEEPERS)
#define entrants_allow	(woken_demand || !first(WAKE_ALL))
#elif defined(BUG_OPEN_OVER_WAKE_ALL)
#define entrants_allow	(woken_demand || !first(ENTRY))
#else
#define entrants_allow	((woken_demand || !has_sleepers) && !(KIND == MONITOR && first(WAKE_ALL)))
#endif

#define may_open	(is_sound && !has_handoff && !owes_a_turn && entrants_allow && \
			 (!owner || held[owner] == 1 && !granted[owner]))

inline word_publish()
{
	word.value = (owner -> (held[owner] -> owner : NOBODY) : named | tokens);
	word.reading = named != NOBODY;
	word.seats = seats;
#ifndef BUG_UNSEATED_IS_HIDDEN
	word.unseated = shares > nr_seats(seats) + word.reading;
#endif
	word.closed = !may_open
}

inline join(c)
{
	if
	:: spare_seats ->
		seat[c] = (seats_taken & 1 -> 2 : 1);
		seats_taken = seats_taken | seat[c];
		hold_adjust(c, 0, 0)
	:: else
	fi
}
