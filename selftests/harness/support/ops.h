/* SPDX-License-Identifier: MIT */
/* Performs any operation, either through the library or through raw ioctls. */
#ifndef SUPPORT_OPS_H
#define SUPPORT_OPS_H

#include <monsync.h>
#include <monsync_private.h>

#define POISON_BYTE	0xa5
#define POISON		UINT64_C(0xa5a5a5a5a5a5a5a5)

enum api { LIBRARY, IOCTLS };

/* The acquisitions have the values of enum monsync_op. */
enum op {
	ENTER = MONSYNC_ENTER, DOWN, BORROW, READ_LOCK, WRITE_LOCK, WAIT, SIGNAL,
	LEAVE, BROADCAST, SIGNAL_LEAVE, UP, GIVE_BACK, UNLOCK, DOWNGRADE, TRY_UPGRADE,
	MARK_CONSISTENT, REQUEST, FINISH, CANCEL, ANY, ALL,
	SET_READ_LOCK, SET_WRITE_LOCK, SET_UNLOCK, SET_DOWNGRADE, SET_TRY_UPGRADE,
	SET_MARK_CONSISTENT, REDUCE, ENROLL, RESIGN, FORGET, BARRIER_WAIT, RESET, FUNCTION,
};

struct call {
	enum op op;
	struct monsync *obj;
	uint32_t n;		/* tokens, condition, index, request's descriptor, item count, role or number */
	uint64_t deadline;	/* MONSYNC_NOWAIT by default */
	enum op what;		/* the acquisition or the WAIT that REQUEST starts */
	const struct monsync_item *items;
	uint64_t *out;		/* ANY's index, or ALL's dead owners */
	int (*function)(const struct call *call);
	enum api api;
};

/* CALL(ENTER, monitor), CALL(DOWN, sem, 2, MONSYNC_FOREVER), CALL(FINISH, .n = fd) */
#define CALL(...) ((struct call){ .op = __VA_ARGS__ })

/* Both APIs return the library's result codes. IOCTLS uses nothing of a handle but its descriptor. */
int perform(enum api api, struct call call);

/* An ioctl that returns a negative errno. */
int raw_ioctl(int fd, unsigned long cmd, uintptr_t arg);

#endif
