# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# The bugs that check plants, one at a time. Each is
#
#   plant NAME 'SUITE [CASE]' COMPLAINT FILE TEXT REPLACEMENT
#
# SUITE is one in C. TEXT occurs exactly once in FILE. COMPLAINT is an extended regular expression.

plant death_leaves_the_object_consistent 'step enter' 'torn data' \
	module/core/hold.c 'set_inconsistent(lock, true)' 'set_inconsistent(lock, false)'

plant dead_borrower_keeps_its_tokens 'step borrow_and_give_back' 'a token was lost' \
	module/exit/release.c 'monsync_hold_release(hold, hold->held)' \
	'monsync_hold_adjust(hold, -hold->held, 0)'

plant dead_waiter_swallows_its_signal 'step mesa_wait' 'left waiting' \
	module/kinds/monitor.c 'SIGNALLED)
		monsync_cond_signal(lock, req->index)' 'SIGNALLED)
		(void)0'

plant word_opens_with_a_waiter_queued storm stall \
	module/core/lock.c 'lock->woken_demand || !monsync_has_sleepers(lock)' true

plant long_wait_is_taken_for_a_deadlock 'storm stopped_holders' 'EDEADLK with no deadlock' \
	module/core/wait.c 'limit = 0;
		}' 'limit = 0;
		if (waiter->watched && !monsync_op_suspends(waiter->awaited->op) &&
		    ktime_get() - waiter->awaited->arrival > 200 * NSEC_PER_MSEC)
			return -EDEADLK;
		}'

plant slow_waiter_is_never_skipped \
	'waiting -r bad_waiter.ioctls.that_gets_no_cpu_is_passed_over_unless_the_order_is_strict' \
	'returns_within' module/core/timeout.c 'TICK_NSEC > allowed' 'TICK_NSEC > 1000000 * allowed'

plant death_before_the_waiter_runs_is_missed 'monitor -f after_broadcast' 'death_that_is_repaired.*Expected' \
	module/kinds/monitor.c '++lock->owner_deaths' 'lock->owner_deaths'

# Only a death between two instructions shows this one.
plant dead_borrowers_transfer_is_ignored 'step transfer' 'a token was lost' \
	module/lines/shares.c 'count += tokens_on_the_way(lock, client, nr, entry)' '(void)0'

plant imported_reader_tries_again 'step second_read_lock' 'waiting for it|kept a hold' \
	userspace/lib/readers.c 'if (take_back_read(me, index, entry))' 'if (take_back_read(me, index, entry) || me)'

plant claim_counts_as_ownership 'step write_lock_after_a_read' 'already failed|kept a hold|waiting for it' \
	module/core/lock.c 'word & MONSYNC_WORD_CLAIM ? 0 : ' ''

plant writer_skips_displaced_entries 'fastpath -r fast.library.eight_read_locks_of_a_set_at_any_depth' 'Expected' \
	userspace/lib/readers.c '(hints & MONSYNC_WORD_DISPLACED))) &&' '0)) &&'

plant half_returned_message_is_freed 'step slots_cancel_of_a_take' 'had no commit|neither as before' \
	userspace/lib/slots_repair.c '(state == READY && READ_ONCE(slot->deliveries))' false

plant refused_save_is_forgotten 'step refused_save' 'neither as before' \
	userspace/lib/undo.c 'state | MONSYNC_UNDO_REFUSED' state

plant redelivery_goes_by_slot 'step slots_put_back' 'out of order' \
	userspace/lib/slots_order.c 'is_earlier(position_in(word, nr), earliest)' 'is_earlier(earliest, position_in(word, nr))'

plant shutdown_lets_a_commit_slip_in 'step slots_commit_at_a_shutdown' 'after the end of the stream' \
	userspace/lib/slots_repair.c 'cell, cell | SEALED' 'cell, cell'

plant woken_consumer_dies_with_its_wake_up 'step slots_get_that_sleeps' 'left waiting' \
	module/kinds/slots.c 'monsync_event_notify(lock, nr_unacknowledged(lock))' '(void)0'

plant module_counts_no_writer 'step peek_beside_ioctls' 'a peek was torn' \
	module/core/lock.c 'READ_ONCE(page->grants) + 1' 0

plant library_counts_no_writer 'step peek_beside_the_library' 'a peek was torn' \
	userspace/lib/internal.h 'READ_ONCE(obj->page->takes) + 1' 0

plant broken_round_counts_as_completed 'step barrier_wait_that_is_broken' 'ended differently' \
	module/kinds/barrier.c 'client->party.was_broken = true' 'client->party.was_broken = false'

plant set_unlock_does_not_commit 'step commit_by_set_unlock' 'a commit was undone|neither as before|had no commit' \
	userspace/lib/rwlock.c 'commit(undo_used_of(a->obj, a->index))' '(void)0'

# This has many symptoms, and the scheduler decides which shows first. So any of
# the storm's checks will do; a storm that fails to start prints none.
plant reader_overlooks_the_writer storm 'pid [0-9]+, tid [0-9]+: ' \
	userspace/lib/lines.h 'return !(value & (MONSYNC_WORD_CLOSED | MONSYNC_WORD_VALUE)) &&' \
	'return !(value & MONSYNC_WORD_CLOSED) &&'
