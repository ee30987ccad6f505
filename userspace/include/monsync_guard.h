/* SPDX-License-Identifier: MIT */
/*
 * A scope guard for libmonsync. It needs GCC or Clang.
 *
 *	monsync_scoped(guard, err, monsync_guard_enter(monitor, deadline, repair, arg)) {
 *		...
 *	}
 *
 * The block runs only while the object is held and consistent. Every way out of it releases the
 * object, except longjmp(). It is a loop that runs once, so break and continue leave the block, not
 * a loop around it.
 *
 * @err is set before the block: to 0, to MONSYNC_OWNER_DIED if the data has just been repaired, or
 * to a negative errno if the block is skipped. That errno is -EOWNERDEAD if an owner died and the
 * repair failed, or there is no way to repair. With a NULL @repair, an object that has a complete
 * undo log is repaired by a rollback.
 *
 * monsync_atomically() is the same, and makes a change all or nothing:
 *
 *	monsync_atomically(guard, err, monsync_guard_enter(bank, deadline, NULL, NULL)) {
 *		err = monsync_save(bank, accounts, sizeof(*accounts));
 *		if (err)
 *			break;
 *		...
 *	}
 *
 * The end of the block commits, as does continue, unless @err then has the
 * error of a save: -ENOSPC, -EINVAL, -EPERM or -EUCLEAN.
 * Any other way out (break, return, goto) rolls back all that was saved since
 * the last commit. @err is -EINVAL if the object has no log, and -EPERM for
 * a read lock. On a lock of a set, save with monsync_set_save().
 *
 * A child that is forked inside a block holds nothing, so its way out of the
 * block releases nothing and rolls nothing back.
 */
#ifndef MONSYNC_GUARD_H
#define MONSYNC_GUARD_H

#include <errno.h>
#include <monsync.h>

#define monsync_scoped(guard, err, acquisition) \
	monsync_block_(guard, err, acquisition, monsync_guard_release)

#define monsync_atomically(guard, err, acquisition) \
	monsync_block_(guard, err, monsync_guard_begin_(acquisition), monsync_guard_end_)

#define monsync_block_(guard, err, acquisition, end)					\
	for (struct monsync_guard guard __attribute__((cleanup(end))) = (acquisition);	\
	     guard.first && ((err) = guard.result) >= 0; monsync_guard_reach_end_(&guard, err))

/*
 * The fields are private. The library gets only copies of the item, or the compiler
 * could not see that a block always sets its @err, and would warn.
 */
struct monsync_guard {
	struct monsync_item item;
	monsync_repair_fn *repair;
	void *arg;
	int result;
	bool in_set, held, first, commits;
};

/* Releases before the end of the block, and so commits. A second call does nothing. */
static inline void monsync_guard_release(struct monsync_guard *guard)
{
	const struct monsync_item item = guard->item;

	if (guard->held)
		monsync_release(&item);
	guard->held = false;
}

/* Private: a guard reports a corrupt undo log as a failed repair. */
static inline int monsync_guard_verdict_(int result)
{
	return result == -EUCLEAN ? -EOWNERDEAD : result;
}

/* Private: the result of a wait or a signal, after any repair. */
static inline int monsync_guard_mend_(const struct monsync_guard *guard, int result)
{
	int err = result == MONSYNC_OWNER_DIED ? monsync_repair(&guard->item, guard->repair, guard->arg) : 0;

	return err ? monsync_guard_verdict_(err) : result;
}

/* Private: the guard for an acquisition that had this @result. */
static inline struct monsync_guard monsync_guard_new_(int result, struct monsync *obj, enum monsync_op op,
						      uint32_t n, uint64_t deadline,
						      monsync_repair_fn *repair, void *arg)
{
	const struct monsync_item item = { obj, op, n };
	struct monsync_guard guard = { item, repair, arg, result, false, false, true, false };

	if (result == MONSYNC_OWNER_DIED)
		guard.result = monsync_guard_verdict_(monsync_recover(&item, repair, arg, deadline));
	guard.held = guard.result >= 0;
	return guard;
}

/* Private: the same guard, for a lock of a set. */
static inline struct monsync_guard monsync_guard_in_set_(struct monsync_guard guard)
{
	guard.in_set = true;
	return guard;
}

/* Private: 0 if the caller owns a consistent lock that has a log. */
static inline int monsync_guard_probe_(const struct monsync_guard *guard)
{
	struct monsync *obj = guard->item.obj;

	return guard->in_set ? monsync_set_save(obj, guard->item.n, monsync_data(obj, NULL), 0) :
			       monsync_save(obj, monsync_data(obj, NULL), 0);
}

/* Private: fails @guard unless it could be rolled back. */
static inline struct monsync_guard monsync_guard_begin_(struct monsync_guard guard)
{
	int err = guard.held ? monsync_guard_probe_(&guard) : 0;

	if (err) {
		monsync_guard_release(&guard);
		guard.result = err;
	}
	return guard;
}

/* Private: a block that ends with a refused save in @err has left out a part of its change. */
static inline void monsync_guard_reach_end_(struct monsync_guard *guard, int err)
{
	guard->first = false;
	guard->commits = err != -ENOSPC && err != -EINVAL && err != -EPERM && err != -EUCLEAN;
}

/* Private: a rollback also marks the object consistent, which would be wrong after a failed repair. */
static inline void monsync_guard_end_(struct monsync_guard *guard)
{
	bool rolls_back = guard->held && !guard->commits && monsync_guard_probe_(guard) != -EOWNERDEAD;

	if (rolls_back && guard->in_set)
		monsync_set_rollback(guard->item.obj, guard->item.n);
	else if (rolls_back)
		monsync_rollback(guard->item.obj);
	monsync_guard_release(guard);
}

/* The acquisitions, for monsync_scoped() and monsync_atomically(). A reader repairs as a writer. */

static inline MONSYNC_MUST_CHECK_ struct monsync_guard
monsync_guard_enter(struct monsync *monitor, uint64_t deadline, monsync_repair_fn *repair, void *arg)
{
	return monsync_guard_new_(monsync_enter(monitor, deadline), monitor, MONSYNC_ENTER, 1, deadline,
				  repair, arg);
}

static inline MONSYNC_MUST_CHECK_ struct monsync_guard
monsync_guard_borrow(struct monsync *sem, uint32_t n, uint64_t deadline)
{
	return monsync_guard_new_(monsync_borrow(sem, n, deadline), sem, MONSYNC_BORROW, n, deadline, NULL, NULL);
}

static inline MONSYNC_MUST_CHECK_ struct monsync_guard
monsync_guard_write(struct monsync *rwlock, uint64_t deadline, monsync_repair_fn *repair, void *arg)
{
	return monsync_guard_new_(monsync_write_lock(rwlock, deadline), rwlock, MONSYNC_WRITE, 1, deadline,
				  repair, arg);
}

static inline MONSYNC_MUST_CHECK_ struct monsync_guard
monsync_guard_read(struct monsync *rwlock, uint64_t deadline, monsync_repair_fn *repair, void *arg)
{
	return monsync_guard_new_(monsync_read_lock(rwlock, deadline), rwlock, MONSYNC_READ, 1, deadline,
				  repair, arg);
}

static inline MONSYNC_MUST_CHECK_ struct monsync_guard
monsync_guard_set_write(struct monsync *set, uint32_t index, uint64_t deadline, monsync_repair_fn *repair, void *arg)
{
	return monsync_guard_in_set_(monsync_guard_new_(monsync_set_write_lock(set, index, deadline), set,
							MONSYNC_WRITE, index, deadline, repair, arg));
}

static inline MONSYNC_MUST_CHECK_ struct monsync_guard
monsync_guard_set_read(struct monsync *set, uint32_t index, uint64_t deadline, monsync_repair_fn *repair, void *arg)
{
	return monsync_guard_in_set_(monsync_guard_new_(monsync_set_read_lock(set, index, deadline), set,
							MONSYNC_READ, index, deadline, repair, arg));
}

/*
 * An owner can also die during a wait or a Hoare signal. These repair after it,
 * or return -EOWNERDEAD, still inside the monitor.
 */

static inline MONSYNC_MUST_CHECK_ int
monsync_guard_wait(struct monsync_guard *guard, unsigned int cond, uint64_t deadline)
{
	return monsync_guard_mend_(guard, monsync_wait(guard->item.obj, cond, deadline));
}

static inline MONSYNC_MUST_CHECK_ int
monsync_guard_signal(struct monsync_guard *guard, unsigned int cond)
{
	return monsync_guard_mend_(guard, monsync_signal(guard->item.obj, cond));
}

/* The rest of the block runs outside the monitor. */
static inline int monsync_guard_signal_leave(struct monsync_guard *guard, unsigned int cond)
{
	int err = monsync_signal_leave(guard->item.obj, cond);

	if (!err)
		guard->held = false;
	return err;
}

#endif /* MONSYNC_GUARD_H */
