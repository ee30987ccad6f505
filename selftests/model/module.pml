/* SPDX-License-Identifier: MIT */
/*
 * The module's critical sections, for any kind.
 *
 * A kind supplies its rules (admits, refuses, next, yields), its own ioctls
 * (own_call), and the hooks that unconditional.pml lists.
 */

/* There is no clock: a hand-over may or may not be due, every time. */
inline queue_serve()
{
	do
	:: next(them);
		if
		:: !them ->
			break
		:: them && !FIFO && yields(them) ->
			nudged = (nudged -> nudged : them);
			break
		:: them ->
			grant(them)
		fi
	od
}

inline queue_compete(c)
{
	nudged = NOBODY;
	next(them);
	when(them == c, grant(c))
}

/* monsync_request_admitted() serves the queue before it says no. */
inline acquire(c)
{
	if
	:: admits(c)
	:: refuses(c) -> queue_serve()
	fi;
	if
	:: admits(c) ->
		grant(c);
		claim(c)
	:: refuses(c) ->
		queue_add(c, (op[c] == READ -> READERS : ENTRY));
		doing[c] = ASLEEP
	fi
}

/* module/client.c: the word is closed, so the holds are known exactly. */
inline client_end(c)
{
	abandon(c);
	when(owner == c, inconsistent = true; alarm());
	them = held[c];
	when(them, hold_release(c, them));
	seats_lent = seats_lent & ~seat[c];
	seat[c] = 0;
	doing[c] = RUNNING
}

/* One who sleeps in an acquisition. A grant beats a timeout or a signal, but not a kill. */
inline wake(c)
{
	if
	:: doing[c] == EXITING ->
		withdraw(c);
		result[c] = 0;
		doing[c] = DEAD
	:: doing[c] == ASLEEP && promised[c] ->
		claim(c)
	:: doing[c] == ASLEEP && nudged == c ->
		queue_compete(c)
	:: doing[c] == ASLEEP && !promised[c] && !calm ->
		withdraw(c);
		doing[c] = RUNNING
	fi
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
	when(doing[c] != ASLEEP, doing[c] = RUNNING)
}

#define acquires(c)	(op[c] == ENTER || op[c] == READ || op[c] == WRITE || \
			 op[c] == DOWN || op[c] == BORROW)

inline dispatch(c)
{
	if
	:: doing[c] == DEAD -> d_step { client_end(c) }
	:: doing[c] == CALLING && acquires(c) -> acquire(c)
	:: doing[c] == CALLING && !acquires(c) -> d_step { run_call(c) }
	:: doing[c] != CALLING && acquires(c) -> wake(c)
	:: else -> wake_suspended(c)
	fi
}

inline monsync_lock()
{
	d_step { caller = me; word_close(); after_close() }
}

inline monsync_unlock()
{
	queue_serve();
	them = NOBODY;
	d_step { word_publish(); caller = NOBODY }
}
