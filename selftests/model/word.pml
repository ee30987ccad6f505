/* SPDX-License-Identifier: MIT */
/*
 * The shared word, as in module/word.c.
 *
 * The library computes a new word from nothing but the old one. So a load, a
 * test and a compare-and-swap that succeeds are one step here, and going to the
 * module instead is always possible: that covers a swap that fails, and a
 * client that has no library.
 */
typedef Word {
	byte value = TOKENS;
	byte seats;
	bool reading, unseated, closed
};
Word word;
bool published_closed;		/* as the module last wrote it */

/* Fewer seats than clients, so that some go without. */
#ifndef SEATS
#define SEATS		1
#endif

#define word_is(v)	(word.value == v && !word.seats && !word.reading && \
			 !word.unseated && !word.closed)
#define nr_seats(bits)	((bits & 1) + (bits >> 1 & 1))
#define spare_seats	(nr_seats(seats_lent) < SEATS)

#define named_reader	(word.reading -> word.value : NOBODY)
#define named_writer	(word.reading || KIND == SEM -> NOBODY : word.value)

inline adjust_seats(bits, by)
{
	for (them : 1 .. 3) {
		when(seat[them] & bits, hold_adjust(them, by, 0))
	}
}

/* Releases come first, so that an owner and shares never meet. */
inline decode()
{
	tokens = (KIND == SEM -> word.value : 0);
	adjust_seats(seats_holding & ~word.seats, -1);
	them = standing;
	when(them && them != named_reader, hold_adjust(them, -1, 0); standing = NOBODY);
	them = owner;
	when(them && them != named_writer, hold_adjust(them, -1, 0));

	adjust_seats(word.seats & ~seats_holding, 1);
	them = named_reader;
	when(!owner && them && them != standing, standing = them; hold_adjust(them, 1, 0));
	them = named_writer;
	when(!owner && them && !shares, owner = them; hold_adjust(them, 1, 0))
}

inline word_close()
{
#ifdef BUG_CLOSED_BIT_IS_TRUSTED
	when(!word.closed, decode());
#else
	when(!published_closed, decode());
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

/* A nudged entrant is on its way to the module, and speaks for those behind it. */
#ifdef BUG_OPEN_OVER_SLEEPERS
#define nobody_to_wake	(!first(URGENT))
#else
#define nobody_to_wake	(!first(URGENT) && (nudged || !first(ENTRY)))
#endif

#define may_open	(is_sound && (!owner || held[owner] == 1 && !promised[owner]) && \
			 (!line[0] || KIND == MONITOR && nobody_to_wake))

inline word_publish()
{
	word.value = (owner -> (held[owner] -> owner : NOBODY) : standing | tokens);
	word.reading = standing != NOBODY;
	word.seats = seats_holding;
#ifndef BUG_UNSEATED_IS_HIDDEN
	word.unseated = shares > nr_seats(seats_holding) + word.reading;
#endif
	word.closed = !may_open;
	published_closed = word.closed
}

/* A timer, which takes no lock. It also stands for may_open() finding a hand-over due. */
#define close_for_handover()	nudged && !word.closed -> word.closed = true

inline join(c)
{
	if
	:: spare_seats ->
		seat[c] = (seats_lent & 1 -> 2 : 1);
		seats_lent = seats_lent | seat[c];
		hold_adjust(c, 0, 0)
	:: else
	fi
}
