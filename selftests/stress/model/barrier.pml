/* SPDX-License-Identifier: MIT */
/*
 * Members and a barrier of two, one load or swap at a time: userspace/lib/barrier.c and
 * module/kinds/barrier.c. Each of three processes can resign, time out, reset the barrier, or die between
 * any two steps, and is then replaced. A call to the module is one step, except for its sleep.
 */
#define PARTIES	2
#define ROUNDS	2
#define EPOCHS	4
#define me	_pid

bit wrong_outcome = 1, lost_wakeup = 1, unheard_loss = 1, false_loss = 1, ghost_party = 1;
#define forbid(what, when)	assert(!(what && (when)))
#define when(test, action)	if :: test -> action :: else fi

/* Shared memory. */
byte round, arrived, epoch = 1;
bool closed, sleepers;

/* The module. A note is a broken round's number plus 1. */
bool member[3], checked_in[3], unheard[3];
byte note[3];

/* Each process's next step, the word that it has read, and the epoch in which it has checked in. */
mtype = { IDLE, READ_EPOCH, CHECK_IN, ARRIVE, WAKE, SET_SLEEPERS, COMPARE, AWAIT, ASLEEP, WITHDRAW };
mtype at[3] = IDLE;
byte seen_round[3], seen_arrived[3], my_epoch[3];
bool seen_closed[3];

/* What really happened. */
bool completed[ROUNDS + 2], missed_loss[3];

#define is_over(p)	(closed || round != seen_round[p])
#define is_counted(p)	(at[p] >= WITHDRAW && at[p] <= SET_SLEEPERS && !is_over(p))
#define strands(p)	(at[p] == ASLEEP && is_over(p))
#define any(test)	(test(0) || test(1) || test(2))
#define will_wake(p)	(at[p] == WAKE)

inline go_idle(p)
{
	at[p] = IDLE; seen_round[p] = 0; seen_arrived[p] = 0; seen_closed[p] = false
}

inline succeed(p)
{
	forbid(wrong_outcome, !completed[seen_round[p]]);
	go_idle(p)
}

inline hear_of_loss(p)
{
	forbid(false_loss, !closed && !missed_loss[p]);
	unheard[p] = false; missed_loss[p] = false;
	go_idle(p)
}

inline end_wait(p)
{
	if
	:: note[p] == seen_round[p] + 1 || (closed && round == seen_round[p]) ->
		forbid(wrong_outcome, completed[seen_round[p]]);
		hear_of_loss(p)
	:: else -> succeed(p)
	fi
}

/* Every unlock of the object does this. A woken sleeper then only collects its result. */
inline wake_sleepers()
{
	for (i : 0 .. 2) { when(strands(i), at[i] = AWAIT) }
	i = 0
}

inline lose()
{
	epoch++;
	for (i : 0 .. 2) {
#ifndef BUG_RESET_HIDES_THE_LOSS
		unheard[i] = member[i];
#endif
		missed_loss[i] = member[i];
#ifndef BUG_NO_NOTE
		when(checked_in[i] && !closed, note[i] = round + 1);
#endif
		checked_in[i] = false
	}
	closed = true
}

inline die()
{
	was_member = member[me];
	member[me] = false; checked_in[me] = false; unheard[me] = false; missed_loss[me] = false;
	note[me] = 0; my_epoch[me] = 0;
	go_idle(me);
	when(was_member, lose());
	was_member = false;
#ifndef BUG_DEATH_WAKES_NOBODY
	wake_sleepers()
#endif
}

inline check_in()
{
	member[me] = true;
	if
	:: closed || unheard[me] -> hear_of_loss(me)
	:: else -> checked_in[me] = true; note[me] = 0; my_epoch[me] = epoch; go_idle(me)
	fi
}

inline arrive()
{
	if
	:: is_over(me) || arrived != seen_arrived[me] -> go_idle(me)
	:: else ->
		forbid(unheard_loss, missed_loss[me]);
		if
		:: arrived + 1 < PARTIES -> arrived++; at[me] = SET_SLEEPERS
		:: else ->
			completed[round] = true;
			go_idle(me);
			when(sleepers, at[me] = WAKE);
			round++; arrived = 0; sleepers = false
		fi
	fi
}

inline resign()
{
	member[me] = false; unheard[me] = false; missed_loss[me] = false;
#ifndef BUG_RESIGNING_KEEPS_THE_EPOCH
	epoch++
#endif
}

active [3] proctype party()
{
	byte i;
	bool was_member;

	do
	:: atomic {
		if
		:: at[me] == IDLE && round < ROUNDS ->
			seen_round[me] = round; seen_arrived[me] = arrived; seen_closed[me] = closed; at[me] = READ_EPOCH
		:: at[me] == READ_EPOCH -> at[me] = (seen_closed[me] || my_epoch[me] != epoch -> CHECK_IN : ARRIVE)
		:: at[me] == CHECK_IN -> check_in()
		:: at[me] == ARRIVE -> arrive()
		:: at[me] == WAKE -> at[me] = IDLE; wake_sleepers()
		:: at[me] == SET_SLEEPERS && !is_over(me) -> sleepers = true; at[me] = AWAIT
		:: at[me] == SET_SLEEPERS && is_over(me) -> at[me] = (closed -> AWAIT : COMPARE)
		:: at[me] == COMPARE && my_epoch[me] == epoch -> succeed(me)
		:: at[me] == COMPARE && my_epoch[me] != epoch -> at[me] = AWAIT
		:: at[me] == AWAIT && is_over(me) -> end_wait(me)
		:: at[me] == AWAIT && !is_over(me) -> at[me] = ASLEEP
		:: at[me] == ASLEEP -> at[me] = WITHDRAW
		:: at[me] == WITHDRAW && !is_over(me) -> arrived--; go_idle(me)
		:: at[me] == WITHDRAW && is_over(me) -> at[me] = AWAIT
		:: at[me] == IDLE && member[me] && epoch < EPOCHS -> resign()
		:: at[me] == IDLE && closed && round < ROUNDS -> closed = false; sleepers = false; arrived = 0; round++
		:: epoch < EPOCHS -> die()
		fi;
		forbid(lost_wakeup, any(strands) && !any(will_wake));
		forbid(ghost_party, !closed && arrived != is_counted(0) + is_counted(1) + is_counted(2))
	   }
	od
}
