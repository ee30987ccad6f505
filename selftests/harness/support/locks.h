/* SPDX-License-Identifier: MIT */
/* One object of each kind, used as a mutex, for testing the behaviour that all three kinds share. */
#ifndef SUPPORT_LOCKS_H
#define SUPPORT_LOCKS_H

#include "puppet.h"

struct lock {
	struct monsync *obj;
	enum op take, release;
	int after_death;	/* the result of taking the lock after a holder has died */
};

#define LOCK(object, how, back) ((struct lock){ .obj = object, .take = how, .release = back })

/* Returns an array: a monitor, an rwlock, a semaphore with one token, and an entry whose object is NULL. */
struct lock *new_locks(unsigned int flags);

#define for_each_lock(l, locks) for (struct lock *l = (locks); l->obj; l++)

/* DO(p, TAKE(l)), BLOCKS(p, TAKE(l)), DO(p, RELEASE(l)) */
#define TAKE(l)		(l)->take, .obj = (l)->obj, .n = 1
#define RELEASE(l)	(l)->release, .obj = (l)->obj, .n = 1

bool takes_all(struct puppet *p, struct lock *locks);

#endif
