/* SPDX-License-Identifier: GPL-2.0 */
/* What the parts of fuzz_test.c share. */
#ifndef FUZZ_FUZZ_H
#define FUZZ_FUZZ_H

#include "stress/case.h"
#include "support/objects.h"
#include "support/scene.h"

#define PROCESSES	3
#define OBJECTS		46
#define MAX_TOKENS	6
#define SET_LOCKS	5000
#define UNDO_SIZE	200
#define QUEUE_SLOTS	5

struct object {
	uint32_t kind, flags;
	unsigned int targets;	/* of the ioctls that may work on it */
	const char *path;	/* NULL if it is anonymous */
	int fd;			/* the handle behind it is replaced now and then */
	bool scribbled, has_logs;
	uint32_t last_id;	/* that this process has joined under */
	struct monsync_page *page;
	__u64 *annex;		/* a set's words, a queue's rings, an undo log, or NULL */
	int64_t *tokens;	/* how many there should be, less any that are owed; shared */
};

/* fuzz_test.c */
extern struct object objects[OBJECTS];
extern uint64_t *successes;	/* of each ioctl; shared */
extern const char *names[2];	/* for CREATE and UNLINK */

/* arguments.c */
extern __thread struct monsync_ioc_item items[MONSYNC_NR_ITEMS];
void seed_thread(uint64_t seed, uint64_t thread);
uint32_t below(uint32_t bound);
bool one_in(uint32_t n);
uint64_t mostly(uint64_t usual);
uint32_t some_index(void);
uintptr_t choose_argument(const struct ioctl_spec *spec, const struct object *obj,
			  union ioctl_args *a);

/* calls.c */
void call_something(struct object *obj);
void use_as_pipe(struct object *obj);
void replace_handle(struct object *obj);
void change_priority(void);

/* scribble.c */
void map_for_scribbling(struct object *obj, int fd);
void scribble(const struct object *obj);
void scribble_on_slots(const struct object *obj);
void scribble_on_numbers(void *start, size_t size);

#endif
