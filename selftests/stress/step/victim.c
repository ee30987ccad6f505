// SPDX-License-Identifier: MIT
/* What the victim does, scene by scene. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <unistd.h>

#include "step.h"

#define MARKING(object, call, then) do {	\
	board->marks[object] = MAYBE;		\
	must(call);				\
	board->marks[object] = then;		\
} while (0)

struct monsync_item items[NR_OBJECTS];
static int request;

static void enter(void)
{
	MARKING(MONITOR, !monsync_enter(objects[MONITOR], MONSYNC_FOREVER), SURELY);
}

static void leave(void)
{
	MARKING(MONITOR, !monsync_leave(objects[MONITOR]), NO);
}

static void enter_again(void)
{
	must(!monsync_enter(objects[MONITOR], MONSYNC_FOREVER));
}

static void leave_a_level(void)
{
	must(!monsync_leave(objects[MONITOR]));
}

static void wait_for_signal(void)
{
	MARKING(MONITOR, !monsync_wait(objects[MONITOR], COND, MONSYNC_FOREVER), SURELY);
}

static void wait_in_vain(void)
{
	MARKING(MONITOR, monsync_wait(objects[MONITOR], COND, 1) == -ETIMEDOUT, SURELY);
}

static void signal_one(void)
{
	board->ready = true;
	MARKING(MONITOR, !monsync_signal(objects[MONITOR], COND), SURELY);
}

static void broadcast(void)
{
	board->ready = true;
	must(!monsync_broadcast(objects[MONITOR], COND));
}

static void signal_leave(void)
{
	board->ready = true;
	MARKING(MONITOR, !monsync_signal_leave(objects[MONITOR], COND), NO);
}

static void mark_consistent(void)
{
	must(!monsync_mark_consistent(objects[MONITOR]));
}

static void close_monitor(void)
{
	monsync_close(objects[MONITOR]);
}

static void create_and_close(void)
{
	struct monsync *fresh;

	must(!monsync_monitor_open(&fresh, fresh_name, MONSYNC_CREATE | MONSYNC_TEMPORARY, NULL));
	must(!monsync_enter(fresh, MONSYNC_NOWAIT));
	monsync_close(fresh);
}

static void read_lock(void)
{
	must(!monsync_read_lock(objects[RWLOCK], MONSYNC_FOREVER));
}

static void read_unlock(void)
{
	must(!monsync_unlock(objects[RWLOCK]));
}

static void write_lock(void)
{
	MARKING(RWLOCK, !monsync_write_lock(objects[RWLOCK], MONSYNC_FOREVER), SURELY);
}

static void write_unlock(void)
{
	MARKING(RWLOCK, !monsync_unlock(objects[RWLOCK]), NO);
}

static void upgrade(void)
{
	MARKING(RWLOCK, !monsync_try_upgrade(objects[RWLOCK]), SURELY);
}

static void downgrade(void)
{
	MARKING(RWLOCK, !monsync_downgrade(objects[RWLOCK]), NO);
}

static void set_read_lock(void)
{
	must(!monsync_set_read_lock(objects[SET], INDEX, MONSYNC_FOREVER));
}

static void set_read_unlock(void)
{
	must(!monsync_set_unlock(objects[SET], INDEX));
}

static void set_read_neighbour(void)
{
	must(!monsync_set_read_lock(objects[SET], INDEX + 1, MONSYNC_FOREVER));
}

static void set_write_lock(void)
{
	MARKING(SET, !monsync_set_write_lock(objects[SET], INDEX, MONSYNC_FOREVER), SURELY);
}

static void set_write_unlock(void)
{
	MARKING(SET, !monsync_set_unlock(objects[SET], INDEX), NO);
}

static void set_upgrade(void)
{
	MARKING(SET, !monsync_set_try_upgrade(objects[SET], INDEX), SURELY);
}

static void set_downgrade(void)
{
	MARKING(SET, !monsync_set_downgrade(objects[SET], INDEX), NO);
}

static void down(void)
{
	MARKING(SEM, !monsync_down(objects[SEM], 1, MONSYNC_FOREVER), SURELY);
}

static void up(void)
{
	MARKING(SEM, !monsync_up(objects[SEM], 1), NO);
}

static void borrow(void)
{
	must(!monsync_borrow(objects[SEM], 1, MONSYNC_FOREVER));
}

static void give_back(void)
{
	must(!monsync_give_back(objects[SEM], 1));
}

static void borrow_two(void)
{
	must(!monsync_borrow(objects[SEM], 2, MONSYNC_FOREVER));
}

static void give_back_two(void)
{
	must(!monsync_give_back(objects[SEM], 2));
}

static void check_inside(void)
{
	must(!board->excluded);
}

void mark_all(enum mark mark)
{
	for (enum object o = 0; o < NR_OBJECTS; o++)
		board->marks[o] = mark;
}

static void acquire_any(void)
{
	size_t index;

	mark_all(MAYBE);
	must(!monsync_acquire_any(items, NR_OBJECTS, MONSYNC_FOREVER, &index));
	for (enum object o = 0; o < NR_OBJECTS; o++)
		board->marks[o] = o == index ? SURELY : NO;
}

static void acquire_all(void)
{
	mark_all(MAYBE);
	must(!monsync_acquire_all(items, NR_OBJECTS, MONSYNC_FOREVER, NULL));
	mark_all(SURELY);
}

/* Until it is finished, even a granted request must leave no mark. */
static void start(void)
{
	const struct monsync_item *item = &items[scene->object];

	request = monsync_request_start(item->obj, item->op, item->n);
	must(request >= 0);
}

static void finish(void)
{
	must(poll(&(struct pollfd){ request, POLLIN, 0 }, 1, -1) == 1);
	MARKING(scene->object, !monsync_request_finish(request), SURELY);
}

static void cancel(void)
{
	must(!monsync_request_cancel(request));
}

/* A scene's run time is quadratic in its instructions, so a scene with more than 500 is marked LONG. */
const struct scene scenes[] = {
	{ "enter", MONITOR, 0, 0, {}, { enter } },
	{ "first_enter", MONITOR, 0, FIRST_CALL | LONG, {}, { enter } },
	{ "spinning_enter", MONITOR, 0, HELD | BRIEFLY | LONG, {}, { enter } },
	{ "contended_enter", MONITOR, 0, CONTENDED, {}, { enter } },
	{ "contended_fifo_enter", MONITOR, MONSYNC_FIFO, HELD | LONG, {}, { enter } },
	{ "leave", MONITOR, 0, 0, { enter }, { leave } },
	{ "contended_leave", MONITOR, 0, RIVAL, { enter }, { leave } },
	{ "nested_enter_and_leave", MONITOR, MONSYNC_RECURSIVE, LONG, { enter },
	  { enter_again, leave_a_level } },
	{ "contended_nested_leave", MONITOR, MONSYNC_RECURSIVE, RIVAL | LONG,
	  { enter, enter_again }, { leave_a_level, leave } },
	{ "mesa_wait", MONITOR, 0, SIGNALLED, { enter }, { wait_for_signal } },
	{ "hoare_wait", MONITOR, MONSYNC_HOARE, SIGNALLED | LONG, { enter }, { wait_for_signal } },
	{ "nested_wait", MONITOR, MONSYNC_RECURSIVE, SIGNALLED | LONG, { enter, enter_again },
	  { wait_for_signal } },
	{ "wait_that_times_out", MONITOR, 0, RIVAL | LONG, { enter }, { wait_in_vain } },
	{ "unheard_signal", MONITOR, 0, LONG, { enter }, { signal_one, leave } },
	{ "mesa_signal", MONITOR, 0, SLEEPER | LONG, { enter }, { signal_one, leave } },
	{ "hoare_signal", MONITOR, MONSYNC_HOARE, SLEEPER | RIVAL | LONG, { enter },
	  { signal_one, leave } },
	{ "broadcast", MONITOR, 0, SLEEPERS | LONG, { enter }, { broadcast, leave } },
	{ "unheard_signal_leave", MONITOR, 0, LONG, { enter }, { signal_leave } },
	{ "signal_leave", MONITOR, 0, SLEEPER | RIVAL | LONG, { enter }, { signal_leave } },
	{ "mark_consistent", MONITOR, 0, LONG, { enter }, { mark_consistent } },
	{ "close", MONITOR, 0, RIVAL | BY_SYSCALL, { enter }, { close_monitor } },
	{ "create", MONITOR, 0, BY_SYSCALL, {}, { create_and_close } },

	{ "read_lock_and_unlock", RWLOCK, 0, 0, {}, { read_lock, read_unlock } },
	{ "first_read_lock", RWLOCK, 0, FIRST_CALL | LONG, {}, { read_lock } },
	{ "read_lock_in_a_crowd", RWLOCK, 0, IN_CROWD | LONG, {}, { read_lock, read_unlock } },
	{ "write_lock_after_a_read", RWLOCK, 0, 0, { read_lock, read_unlock }, { write_lock } },
	{ "read_lock_and_unlock", RWLOCK, 0, RESUMED, {}, { read_lock, check_inside, read_unlock } },
	{ "second_read_lock", RWLOCK, 0, RESUMED, { read_lock, read_unlock },
	  { read_lock, check_inside, read_unlock } },
	{ "write_lock_after_a_read", RWLOCK, 0, RESUMED, { read_lock, read_unlock },
	  { write_lock, check_inside, write_unlock } },
	{ "upgrade_and_downgrade", RWLOCK, 0, RESUMED | LONG, { read_lock },
	  { upgrade, downgrade, check_inside, read_unlock } },
	{ "nested_read_lock", RWLOCK, 0, RIVAL | LONG, { read_lock }, { read_lock, read_unlock } },
	{ "contended_read_lock", RWLOCK, 0, CONTENDED | LONG, {}, { read_lock } },
	{ "contended_read_unlock", RWLOCK, 0, RIVAL | LONG, { read_lock }, { read_unlock } },
	{ "write_lock_and_unlock", RWLOCK, 0, 0, {}, { write_lock, write_unlock } },
	{ "contended_write_lock", RWLOCK, 0, CONTENDED | LONG, {}, { write_lock } },
	{ "contended_write_unlock", RWLOCK, 0, RIVAL | LONG, { write_lock }, { write_unlock } },
	{ "upgrade", RWLOCK, 0, LONG, { read_lock }, { upgrade } },
	{ "contended_upgrade", RWLOCK, 0, RIVAL | LONG, { read_lock }, { upgrade } },
	{ "downgrade", RWLOCK, 0, LONG, { write_lock }, { downgrade } },
	{ "contended_downgrade", RWLOCK, 0, RIVAL | LONG, { write_lock }, { downgrade } },

	{ "down_and_up", SEM, 0, 0, {}, { down, up } },
	{ "contended_down", SEM, 0, CONTENDED | LONG, {}, { down } },
	{ "contended_up", SEM, 0, RIVAL | LONG, { down }, { up } },
	{ "borrow_and_give_back", SEM, 0, 0, {}, { borrow, give_back } },
	{ "first_borrow", SEM, 0, FIRST_CALL | LONG, {}, { borrow } },
	{ "transfer", SEM, 0, 0, {}, { borrow_two, give_back_two } },
	{ "return_from_word_and_line", SEM, 0, LONG, { borrow, borrow }, { give_back_two } },
	{ "transfer", SEM, 0, RESUMED, {}, { borrow_two, check_inside, give_back_two } },
	{ "return_one_of_two", SEM, 0, RESUMED, { borrow_two }, { give_back, give_back } },
	{ "contended_borrow", SEM, 0, CONTENDED | LONG, {}, { borrow } },
	{ "contended_give_back", SEM, 0, RIVAL | LONG, { borrow }, { give_back } },

	{ "acquire_any", MONITOR, 0, LONG, {}, { acquire_any } },
	{ "contended_acquire_any", MONITOR, 0, CONTENDED | LONG, {}, { acquire_any } },
	{ "acquire_all", MONITOR, 0, LONG, {}, { acquire_all } },
	{ "contended_acquire_all", MONITOR, 0, CONTENDED | LONG, {}, { acquire_all } },
	{ "request", MONITOR, 0, LONG, {}, { start, finish } },
	{ "contended_request", SEM, 0, CONTENDED | LONG, {}, { start, finish } },
	{ "cancel_of_a_grant", RWLOCK, 0, RIVAL | LONG, { start }, { cancel } },

	{ "set_read_lock_and_unlock", SET, 0, LONG, {}, { set_read_lock, set_read_unlock } },
	{ "set_write_lock_and_unlock", SET, 0, 0, { set_read_neighbour },
	  { set_write_lock, set_write_unlock } },
	{ "first_set_write_lock", SET, 0, FIRST_CALL | LONG, {}, { set_write_lock } },
	{ "set_read_lock_and_unlock", SET, 0, RESUMED | LONG, {}, { set_read_lock, check_inside, set_read_unlock } },
	{ "set_write_lock_after_a_read", SET, 0, IN_CROWD | LONG, { set_read_lock, set_read_unlock },
	  { set_write_lock } },
	{ "nested_set_read_lock", SET, 0, RIVAL | LONG, { set_read_lock },
	  { set_read_lock, set_read_unlock } },
	{ "contended_set_read_lock", SET, 0, CONTENDED | LONG, {}, { set_read_lock } },
	{ "contended_set_read_unlock", SET, 0, RIVAL | LONG, { set_read_lock }, { set_read_unlock } },
	{ "contended_set_write_lock", SET, 0, CONTENDED | LONG, {}, { set_write_lock } },
	{ "contended_set_write_unlock", SET, 0, RIVAL | LONG, { set_write_lock },
	  { set_write_unlock } },
	{ "set_upgrade_and_downgrade", SET, 0, LONG, { set_read_lock },
	  { set_upgrade, set_downgrade } },
	{ "set_request", SET, 0, CONTENDED | LONG, {}, { start, finish } },

	{ "save", MONITOR, 0, LOGGED | LONG, { enter }, { edit_data } },
	{ "commit_by_leave", MONITOR, 0, LOGGED, { enter, edit_data },
	  { committing, leave, committed } },
	{ "commit_by_contended_leave", MONITOR, 0, LOGGED | RIVAL | LONG, { enter, edit_data },
	  { committing, leave, committed } },
	{ "nested_leave_that_is_no_commit", MONITOR, MONSYNC_RECURSIVE, LOGGED | LONG,
	  { enter, enter_again, edit_data }, { leave_a_level } },
	{ "commit_by_wait", MONITOR, 0, LOGGED | RIVAL | LONG, { enter, edit_data },
	  { committing, wait_in_vain, committed } },
	{ "commit_by_hoare_signal", MONITOR, MONSYNC_HOARE, LOGGED | SLEEPER | LONG,
	  { enter, edit_data }, { committing, signal_one, committed } },
	{ "commit_by_signal_leave", MONITOR, 0, LOGGED | LONG, { enter, edit_data },
	  { committing, signal_leave, committed } },
	{ "commit_by_mark_consistent", MONITOR, 0, LOGGED | LONG, { enter, edit_data },
	  { committing, mark_consistent, committed } },
	{ "commit_by_unlock", RWLOCK, 0, LOGGED | LONG, { write_lock, edit_data },
	  { committing, write_unlock, committed } },
	{ "commit_by_downgrade", RWLOCK, 0, LOGGED | LONG, { write_lock, edit_data },
	  { committing, downgrade, committed } },
	{ "rollback", MONITOR, 0, LOGGED | LONG, { enter, edit_data }, { roll_back, leave } },
	{ "repair", MONITOR, 0, LOGGED, { lose_an_owner, take_over }, { roll_back } },
	{ "refused_save", MONITOR, 0, LOGGED, { enter, edit_data }, { overflow_log, edit_unsaved } },
	{ "rollback_after_a_refused_save", MONITOR, 0, LOGGED | LONG, { enter, edit_data, overflow_log },
	  { roll_back, leave } },
	{ "save_without_a_repair", MONITOR, 0, LOGGED | LONG, { lose_an_owner, take_over },
	  { overflow_log, edit_unsaved, leave_unrepaired } },
	{ "repair_function", MONITOR, 0, LOGGED | LONG, { lose_an_owner, take_over }, { repair_by_function } },
	{ "repair_and_change", RWLOCK, 0, LOGGED | LONG, { lose_an_owner },
	  { take_over, roll_back, edit_data, committing, write_unlock, committed } },

	{ "commit_by_set_unlock", SET, 0, LOGGED, { set_write_lock, edit_data },
	  { committing, set_write_unlock, committed, set_write_lock } },
	{ "commit_by_set_downgrade", SET, 0, LOGGED | RIVAL | LONG, { set_write_lock, edit_data },
	  { committing, set_downgrade, committed } },
	{ "set_save", SET, 0, LOGGED | LONG, { set_write_lock }, { edit_data } },
	{ "set_repair", SET, 0, LOGGED | LONG, { lose_an_owner }, { take_over, roll_back, set_write_unlock } },

	{ "enroll_and_resign", MONITOR, 0, MEMBER, {}, { enroll, resign } },
	{ "barrier_wait_of_the_last", MONITOR, 0, BARRIER | PARTY, { warm_up_barrier }, { wait_at_barrier } },
	{ "barrier_wait_that_sleeps", MONITOR, 0, BARRIER | SIGNALLED, { warm_up_barrier }, { wait_at_barrier } },
	{ "barrier_wait_that_times_out", MONITOR, 0, BARRIER | LONG, { warm_up_barrier }, { give_up_at_barrier } },
	{ "first_barrier_wait", MONITOR, 0, BARRIER | PARTY | FIRST_CALL | LONG, {}, { wait_at_barrier, resign } },
	{ "barrier_reset", MONITOR, 0, BARRIER | LONG, { enroll, lose_a_member }, { reset_barrier } },
	{ "barrier_wait_of_the_last", MONITOR, 0, BARRIER | PARTY | RESUMED, { warm_up_barrier }, { wait_at_barrier } },
	{ "barrier_wait_that_is_broken", MONITOR, 0, BARRIER | RESUMED, { warm_up_barrier }, { wait_in_broken_round } },

	{ "peeked_write", MONITOR, 0, LOGGED | PEEKED, {}, { enter, edit_data, committing, leave, committed } },
	{ "peeked_contended_write", RWLOCK, 0, LOGGED | PEEKED | CONTENDED | LONG, {},
	  { write_lock, edit_data, committing, write_unlock, committed } },
	{ "peeked_wait", MONITOR, 0, LOGGED | PEEKED | LONG, { enter },
	  { wait_in_vain, edit_data, committing, leave, committed } },
	{ "peeked_repair", MONITOR, 0, LOGGED | PEEKED | LONG, { lose_an_owner }, { take_over, roll_back, leave } },
	{ "peek_beside_the_library", MONITOR, 0, LOGGED | PEEKED | RESUMED, {}, { peek_once } },
	{ "peek_beside_ioctls", RWLOCK, 0, LOGGED | PEEKED | RESUMED | LONG, {}, { peek_once } },

	{ "put", MONITOR, 0, QUEUE, {}, { put_next } },
	{ "get", MONITOR, 0, QUEUE | LONG, {}, { get_first } },
	{ "put_for_a_sleeper", MONITOR, 0, QUEUE | CONSUMER | LONG, {}, { put_next } },
	{ "get_for_a_sleeper", MONITOR, 0, QUEUE | PRODUCER | LONG, {}, { get_first } },
	{ "put_that_repairs", MONITOR, 0, QUEUE | LONG, { lose_an_owner }, { put_next } },
	{ "get_that_repairs", MONITOR, 0, QUEUE | LONG, { lose_an_owner }, { get_first } },
	{ "unbounded_put", MONITOR, 0, QUEUE | UNBOUNDED | CONSUMER | LONG, {}, { put_next } },
	{ "unbounded_get", MONITOR, 0, QUEUE | UNBOUNDED | LONG, {}, { get_first } },
	{ "put_that_overflows", MONITOR, 0, QUEUE | UNBOUNDED | OVERFLOWED | LONG, {}, { put_next } },
	{ "get_of_an_overflow", MONITOR, 0, QUEUE | UNBOUNDED | OVERFLOWED | LONG, {}, { get_first } },

	{ "slots_put", MONITOR, 0, SLOTS, {}, { put_in_slot } },
	{ "slots_get", MONITOR, 0, SLOTS, {}, { get_from_slot } },
	{ "slots_first_put", MONITOR, 0, SLOTS | FIRST_CALL | LONG, {}, { put_in_slot } },
	{ "slots_put_for_a_sleeper", MONITOR, 0, SLOTS | CONSUMER | LONG, {}, { put_in_slot } },
	{ "slots_get_for_a_sleeper", MONITOR, 0, SLOTS | PRODUCER | LONG, {}, { get_from_slot } },
	{ "slots_get_that_sleeps", MONITOR, 0, SLOTS | SIGNALLED | LONG, {}, { get_from_slot } },
	{ "slots_reserve_and_commit", MONITOR, 0, SLOTS | CONSUMER | LONG, {}, { reserve_slot, commit_slot } },
	{ "slots_take_and_done", MONITOR, 0, SLOTS | PRODUCER | LONG, {}, { take_slot, finish_slot } },
	{ "slots_cancel_of_a_reservation", MONITOR, 0, SLOTS | LONG, { reserve_slot }, { cancel_slot } },
	{ "slots_cancel_of_a_take", MONITOR, 0, SLOTS | LONG, { take_slot }, { cancel_slot } },
	{ "slots_shutdown", MONITOR, 0, SLOTS | CONSUMER | LONG, {}, { shut_slots } },
	{ "slots_refused_commit", MONITOR, 0, SLOTS | SHUT | LONG, { reserve_slot }, { commit_slot } },
	{ "slots_last_done", MONITOR, 0, SLOTS | SHUT | LONG, { take_slot }, { finish_slot } },
	{ "slots_taking_back", MONITOR, 0, SLOTS | LONG, { orphan_slots }, { get_from_slot } },
	{ "slots_put_back", MONITOR, 0, SLOTS | IN_ORDER, { take_two_slots }, { put_slot_back } },
	{ "slots_redelivery_order", MONITOR, 0, SLOTS | IN_ORDER | LONG, { orphan_two_slots }, { take_slot } },
	{ "slots_poll", MONITOR, 0, SLOTS | CONSUMER | BY_SYSCALL | LONG, {}, { poll_slots, put_in_slot } },
	{ "slots_close", MONITOR, 0, SLOTS | BY_SYSCALL | LONG, { take_slot }, { close_slots } },

	{ "slots_put", MONITOR, 0, SLOTS | RESUMED, {}, { put_in_slot } },
	{ "slots_get", MONITOR, 0, SLOTS | RESUMED | LONG, {}, { get_from_slot } },
	{ "slots_reserve_and_cancel", MONITOR, 0, SLOTS | RESUMED | LONG, {}, { reserve_slot, cancel_slot } },
	{ "slots_take_and_cancel", MONITOR, 0, SLOTS | RESUMED | LONG, {}, { take_slot, cancel_slot } },
	{ "slots_take_and_put_back", MONITOR, 0, SLOTS | RESUMED | LONG, {}, { take_slot, put_slot_back } },
	{ "slots_commit_at_a_shutdown", MONITOR, 0, SLOTS | RESUMED | SHUT | LONG, { reserve_slot },
	  { commit_slot } },
	{ "slots_shutdown", MONITOR, 0, SLOTS | RESUMED | LONG, {}, { shut_slots } },
	{ "slots_taking_back", MONITOR, 0, SLOTS | RESUMED | LONG, { orphan_slots }, { get_from_slot } },
};

const size_t nr_scenes = ARRAY_SIZE(scenes);

static void play(const action script[SCRIPT_LENGTH])
{
	for (int i = 0; i < SCRIPT_LENGTH && script[i]; i++)
		script[i]();
}

_Noreturn void be_victim(void)
{
	enum object o = scene->object;

	must(!ptrace(PTRACE_TRACEME, 0, 0, 0));
	if (!(scene->company & FIRST_CALL)) {
		must(!perform(LIBRARY, CALL(takes[o], objects[o], 1)));
		must(!perform(LIBRARY, CALL(releases[o], objects[o], 1)));
		if (scene->company & SLOTS)
			join_slots();
	}
	play(scene->before);
	kill(getpid(), SIGSTOP);
	play(scene->stepped);
	board->done = true;
	for (;;)
		kill(getpid(), SIGSTOP);
}
