/* SPDX-License-Identifier: MIT */
/*
 * The shared word, as in module/core/lock.c.
 *
 * The library computes a new word from nothing but the old one. So a load, a test and a compare-and-swap
 * that succeeds are one step here, and going to the module instead is always possible: that covers a swap
 * that fails, and a client that has no library.
 *
 * Taking or releasing a share in a line is one step too, and closing the word imports every share.
 * readers.pml and borrowers.pml have the steps within those.
 */
typedef Word {
	byte value = TOKENS;
	bool unlisted, closed
};
Word word;
byte line[SLOTS];		/* the shares in each client's line */

/* Fewer lines than clients, so that some go without. */
#ifndef LINES
#define LINES		1
#endif

#define has_line(c)	(KIND != MONITOR && c <= LINES)
#define word_is(v)	(word.value == v && !line[1] && !line[2] && !word.unlisted && !word.closed)
#define named_writer	(KIND == SEM -> NOBODY : word.value)

inline decode()
{
	tokens = (KIND == SEM -> word.value : 0);
	them = owner;
	when(them && them != named_writer, hold_adjust(them, -1, 0));
	for (them : 1 .. 2) {
		when(line[them], hold_adjust(them, line[them], 0); line[them] = 0)
	}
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

inline export(c)
{
	when(has_line(c) && held[c] && !owner && doing[c] != WAITING,
	     line[c] = held[c]; hold_adjust(c, 0 - line[c], 0))
}

inline word_publish()
{
	when(may_open && !has_writers, export(1); export(2));
	word.value = (owner -> (held[owner] -> owner : NOBODY) : tokens);
#ifndef BUG_UNLISTED_IS_HIDDEN
	word.unlisted = shares > 0;
#endif
	word.closed = !may_open
}
