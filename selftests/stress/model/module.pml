/* SPDX-License-Identifier: MIT */
/*
 * The module's updates, for any kind: module/core/serve.c, settle.c, rescue.c and
 * reap.c, and module/dev/acquire.c.
 *
 * A kind supplies its rules (admits, next), its own ioctls (own_call), and the
 * hooks that unconditional.pml lists. There is no clock: whatever the module does
 * once a waiter has waited long enough, it may or may not do here, every time.
 */
#define is_handed_over(c)	(FIFO || list[c] == URGENT)

/* One that was woken for a lock that it may not have would lose and be woken for ever. */
inline wake_to_compete(c)
{
	if
	:: list[c] == GROUP && KIND == MONITOR ->
		list_put(c, AWAY)
	:: else ->
		forbid(futile_wakeup, !admits(c));
		list_put(c, WOKEN)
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

#define has_lost(c)	(op[c] != READ || owner && !PREFER_WRITERS)

/* Puts a request that has just found the lock busy where a release will serve it. */
inline line_up(c)
{
#ifdef BUG_LOSER_IS_STILL_EXPECTED
	when(!list[c] || list[c] == AWAY, list_put(c, (op[c] == READ -> GROUP : ENTRY)));
#else
	when(!list[c] || is_awake(c), list_put(c, (op[c] == READ -> GROUP : ENTRY)));
#endif
	maybe(has_lost(c) && !FIFO && !heir && first(list[c]) == c, heir = c)
}

/* Whether the rescue's timer is running. */
#ifdef BUG_READERS_ARE_NOT_INSURED
#define is_insured	(expected && (heir || first(ENTRY)))
#else
#define is_insured	(expected && (heir || has_sleepers))
#endif

/* The rescue: a woken thread that has had no CPU may still come, but others go ahead. */
#ifdef BUG_RESCUE_KEEPS_HEIR
#define pass_over(c)	list[c] = AWAY
#else
#define pass_over(c)	list_put(c, AWAY)
#endif

/* Small requests can keep a large one from being woken, so it becomes the heir in its sleep. */
inline protect_large_request(c)
{
	maybe(KIND == SEM && !FIFO && !heir && tokens >= count[c] && count[first(ENTRY)] > 1,
	      heir = first(ENTRY))
}

#define acquires(c)	(op[c] == ENTER || op[c] == READ || op[c] == WRITE || \
			 op[c] == DOWN || op[c] == BORROW)
#define competes(c)	(list[c] != URGENT && list[c] != COND)
#define may_spin(c)	(KIND == MONITOR && !FIFO && !heir && owner && is_awake(c))

inline finish(c)
{
	claim(c);
	when(!acquires(c), resume(c))
}

/* One that spins on the owner stays in its list, and comes back by itself. */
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
	:: !promised[c] ->
		maybe(list[c] == COND, give_up(c));		/* the deadline */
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
	list[c] = (KIND == MONITOR -> AWAY : 0)
}

/* The word is closed, so the holds are known exactly. */
inline client_end(c)
{
	abandon(c);
	when(owner == c, inconsistent = true; raise_alarm());
	them = held[c];
	when(them, hold_release(c, them));
	seats_taken = seats_taken & ~seat[c];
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
	doing[c] = (list[c] -> WAITING : RUNNING)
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
