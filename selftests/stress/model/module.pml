/* SPDX-License-Identifier: MIT */
/*
 * The module's sections, for any kind: module/core/serve.c, section.c and reap.c,
 * and module/dev/acquire.c.
 *
 * A kind supplies its rules (admits, next), its own ioctls (own_call), and the
 * hooks that unconditional.pml lists. There is no clock: whatever the module does
 * once a waiter has waited long enough, it may or may not do here, every time.
 */
#define is_handed_over(c)	(FIFO || queue[c] == URGENT || queue[c] == READERS)

/* An entrant that was woken for a lock that it may not have would lose and be woken for ever. */
inline wake_to_compete(c)
{
	if
	:: queue[c] == ENTRY ->
		forbid(futile_wakeup, !admits(c));
		queue_put(c, AWAKE);
		is_awaited[c] = true
	:: else ->
		queue_put(c, AWAY)
	fi;
	wake(c)
}

inline serve()
{
	do
	:: next(them);
		if
		:: !them -> break
		:: them && is_handed_over(them) -> grant(them)
		:: else -> wake_to_compete(them)
		fi
	od
}

#define may_defer(c)	(READERS_DEFER && queue[c] != READERS)
#define has_lost(c)	(queue[c] == AWAKE || queue[c] == AWAY)

/* Puts a request that has just found the lock busy where a release will serve it. */
inline line_up(c)
{
	if
	:: op[c] == READ ->
		queue_put(c, READERS)
	:: op[c] == READ && may_defer(c) ->
		queue_put(c, DEFERRED)
	:: op[c] != READ && has_lost(c) ->
#ifdef BUG_LOSER_IS_STILL_AWAITED
		queue[c] = ENTRY;
#else
		queue_put(c, ENTRY);
#endif
		maybe(!FIFO && !heir && first(ENTRY) == c, heir = c)
	:: op[c] != READ && !queue[c] ->
		queue_put(c, ENTRY)
	:: else
	fi
}

/* The rescue: woken threads that have had no CPU may still come, but others go ahead. */
inline pass_over_latecomers()
{
	for (them : 1 .. 3) {
		is_awaited[them] = false
	}
#ifndef BUG_RESCUE_KEEPS_HEIR
	heir = (queue[heir] == AWAKE -> NOBODY : heir)
#endif
}

/* Small requests can keep a large one from being woken, so it becomes the heir in its sleep. */
inline protect_large_request(c)
{
	maybe(KIND == SEM && !FIFO && !heir && tokens >= count[c] && count[first(ENTRY)] > 1,
	      heir = first(ENTRY))
}

#define acquires(c)	(op[c] == ENTER || op[c] == READ || op[c] == WRITE || \
			 op[c] == DOWN || op[c] == BORROW)
#define competes(c)	(queue[c] != URGENT && queue[c] != COND)
#define may_spin(c)	(KIND == MONITOR && !FIFO && !heir && owner && has_lost(c))

inline finish(c)
{
	claim(c);
	when(!acquires(c), resume(c))
}

/* One that spins on the owner stays in its queue, and comes back by itself. */
inline compete(c)
{
	protect_large_request(c);
	if
	:: admits(c) ->
		d_step { promise(c); finish(c) }
	:: else ->
		if
		:: line_up(c)
		:: may_spin(c) -> woken[c] = true
		:: acquires(c) -> d_step { detach(c) }		/* the deadline */
		fi
	fi
}

/* One turn of compete_and_sleep(). A grant beats the deadline, but not a signal. */
inline await(c)
{
	doing[c] = WAITING;
	woken[c] = false;
	if
	:: acquires(c) -> d_step { detach(c) }			/* a signal */
	:: !acquires(c) -> d_step { step_out(c) }		/* likewise */
	:: promised[c] -> d_step { finish(c) }
	:: may_go(c) -> d_step { go_outside(c) }
	:: !promised[c] ->
		maybe(queue[c] == COND, give_up(c));		/* the deadline */
		when(competes(c), compete(c))
	fi
}

/* A call that is restarted after a signal has kept its place, which may be the first. */
inline acquire(c)
{
	if
	:: place_last(c)
	:: line[0] -> place_first(c)
	fi;
	queue[c] = (KIND == MONITOR -> AWAY : 0)
}

/* The word is closed, so the holds are known exactly. */
inline client_end(c)
{
	abandon(c);
	when(owner == c, inconsistent = true; raise_alarm());
	them = held[c];
	when(them, hold_release(c, them));
	seats_lent = seats_lent & ~seat[c];
	seat[c] = 0;
	doing[c] = RUNNING
}

inline run_call(c)
{
	if
	:: op[c] == JOIN ->
		join(c)
	:: op[c] == MARK_CONSISTENT ->
		inconsistent = false
	:: op[c] == RELEASE ->
		forbid(refused_release, held[c] < count[c]);
		hold_release(c, count[c])
	:: else ->
		own_call(c)
	fi;
	doing[c] = (queue[c] -> WAITING : RUNNING)
}

inline dispatch(c)
{
	if
	:: doing[c] == DEAD -> d_step { client_end(c) }
	:: doing[c] == CALLING && acquires(c) -> acquire(c)
	:: doing[c] == CALLING && !acquires(c) -> d_step { run_call(c) }
	:: else
	fi;
	when(doing[c] != RUNNING, await(c))
}

inline monsync_begin()
{
	d_step { caller = me; word_close(); after_close() }
}

inline monsync_end()
{
	d_step {
		when(line[0], serve());
		them = NOBODY;
		word_publish();
		caller = NOBODY
	}
}
