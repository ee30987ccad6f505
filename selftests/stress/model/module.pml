/* SPDX-License-Identifier: MIT */
/*
 * What the module does with an object locked, for any kind: module/core/lock.c, request.c, wait.c and
 * timeout.c, and module/exit/release.c.
 *
 * A kind supplies its rules (admits, next), its own ioctls (own_call), and the hooks that
 * unconditional.pml lists. There is no clock: whatever the module does once a waiter has waited long
 * enough, it may or may not do here, every time.
 */
#define is_handed_over(c)	(FIFO || list[c] == URGENT)

/* A waiter that is woken for a lock that it may not take would lose and be woken again for ever. */
inline wake_to_compete(c)
{
	if
	:: list[c] == WAKE_ALL && KIND == MONITOR ->
		list_put(c, RUNNABLE)
	:: else ->
		forbid(futile_wakeup, !admits(c));
		list_put(c, WOKEN)
	fi;
	wake(c)
}

inline wake_waiters()
{
	do
	:: next(them);
		if
		:: !them -> break
		:: them && is_handed_over(them) -> hand_over(them)
		:: else -> wake_to_compete(them)
		fi
	od
}

#define has_lost(c)	(op[c] != READ || owner && !PREFER_WRITERS)

/* Puts a request that has just found the lock busy on the list from which a release will wake it. */
inline enqueue(c)
{
#ifdef BUG_LOSER_STAYS_IN_WOKEN_DEMAND
	when(!list[c] || list[c] == RUNNABLE, list_put(c, (op[c] == READ -> WAKE_ALL : ENTRY)));
#else
	when(!list[c] || is_awake(c), list_put(c, (op[c] == READ -> WAKE_ALL : ENTRY)));
#endif
	maybe(has_lost(c) && !FIFO && !handoff && first(list[c]) == c, handoff = c)
}

/* Whether the wake timeout is armed. */
#ifdef BUG_NO_WAKE_TIMEOUT_FOR_READERS
#define timeout_is_armed	(woken_demand && (handoff || first(ENTRY)))
#else
#define timeout_is_armed	(woken_demand && (handoff || has_sleepers))
#endif

/* The wake timeout skips a woken thread that has had no CPU. The thread may still run, but others go ahead. */
#ifdef BUG_WAKE_TIMEOUT_KEEPS_HANDOFF
#define skip_overdue(c)	list[c] = RUNNABLE
#else
#define skip_overdue(c)	list_put(c, RUNNABLE)
#endif

/* Small requests can keep a large request from being woken, so it becomes the handoff waiter while asleep. */
inline protect_large_request(c)
{
	maybe(KIND == SEM && !FIFO && !handoff && tokens >= count[c] && count[first(ENTRY)] > 1,
	      handoff = first(ENTRY))
}

#define acquires(c)	(op[c] == ENTER || op[c] == READ || op[c] == WRITE || \
			 op[c] == DOWN || op[c] == BORROW)
#define competes(c)	(list[c] != URGENT && list[c] != COND)
#define may_spin(c)	(KIND == MONITOR && !FIFO && !handoff && owner && is_awake(c))

inline finish(c)
{
	pickup(c);
	when(!acquires(c), resume(c))
}

/* A waiter that spins on the owner stays in its list, and retries without being woken. */
inline compete(c)
{
	protect_large_request(c);
	if
	:: admits(c) ->
		d_step { grant(c); finish(c) }
	:: else ->
		if
		:: enqueue(c)
		:: may_spin(c) -> woken[c] = true
		:: acquires(c) -> d_step { detach(c) }		/* the deadline */
		fi
	fi
}

/* One turn of wait_loop() in module/core/wait.c. A grant beats the deadline, but not a signal. */
inline await(c)
{
	doing[c] = WAITING;
	woken[c] = false;
	if
	:: acquires(c) -> d_step { detach(c) }			/* a signal */
	:: !acquires(c) -> d_step { step_out(c) }		/* likewise */
	:: granted[c] -> d_step { finish(c) }
	:: !granted[c] ->
		maybe(list[c] == COND, give_up(c));		/* the deadline */
		when(competes(c), compete(c))
	fi
}

/* A call that is restarted after a signal keeps its arrival time, which may be the earliest. */
inline acquire(c)
{
	if
	:: arrive_last(c)
	:: arrivals[0] -> arrive_first(c)
	fi;
	list[c] = (KIND == MONITOR -> RUNNABLE : 0)
}

/* The word is closed, so the holds are known exactly. */
inline client_end(c)
{
	abandon(c);
	when(owner == c, inconsistent = true; broadcast_death());
	them = held[c];
	when(them, hold_release(c, them));
	doing[c] = RUNNING
}

inline run_call(c)
{
	if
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

inline lock_object()
{
	d_step { caller = me; word_close(); after_close() }
}

inline unlock_object()
{
	d_step {
		when(arrivals[0], wake_waiters());
		them = NOBODY;
		word_publish();
		caller = NOBODY
	}
}
