// SPDX-License-Identifier: MIT
/* The objects, and the ways in which a process gets its handles and loses them. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "storm.h"

bool holds_as_process;

static struct monsync *inherited[NR_OBJECTS], *reopened[POOL], *opened[NR_OBJECTS];
static struct monsync_queue *queue;
static bool opens_by_name;	/* and has never had to use an inherited handle */

static int make_object(enum object o, unsigned int flags)
{
	struct monsync_attr attr = { 0 };
	int err;

	if (o >= POOL) {
		attr.value = o == POOL ? POOL_TOKENS : 0;
		attr.max = o == POOL ? POOL_TOKENS : MAILBOX_MAX;
		return monsync_sem_open(&inherited[o], object_names[o], flags, &attr);
	}
	if (is_set(o)) {
		attr.count = index_of(NR_LOCKS - 1) + 1;
		return monsync_set_open(&inherited[o], object_names[o], flags, &attr);
	}
	if (o == MONITOR && ledger->storm.speciality == MESSAGES) {
		attr = is_slots(o) ? (struct monsync_attr){ .count = QUEUE_SLOTS, .message_size = LETTER_SIZE } :
				     (struct monsync_attr){ .data_size = QUEUE_SIZE };
		err = monsync_queue_open(&queue, object_names[o], flags, &attr);
		inherited[o] = err ? NULL : monsync_queue_monitor(queue);
		return err;
	}
	if (ledger->storm.speciality == ROLLBACKS) {
		attr.data_size = NR_CELLS * sizeof(uint64_t);
		attr.undo_size = 8 * attr.data_size;
	}
	if (o == MONITOR)
		return monsync_monitor_open(&inherited[o], object_names[o], flags, &attr);
	return monsync_rwlock_open(&inherited[o], object_names[o], flags, &attr);
}

/* For the supervisor. Workers inherit the descriptors, across exec too. */
void make_objects(void)
{
	for (enum object o = 0; o < NR_OBJECTS; o++) {
		unsigned int policy = policy_of(o) & ~MONSYNC_ANY_THREAD;

		errno = -make_object(o, MONSYNC_CREATE | MONSYNC_EXCL | MONSYNC_TEMPORARY | policy);
		must(!errno);
		ledger->fds[o] = monsync_fd(inherited[o]);
		must(!fcntl(ledger->fds[o], F_SETFD, 0));
	}
}

/* For a new worker. Workers whose holds belong to the process share locks with workers whose holds do not. */
void choose_handles(void)
{
	opens_by_name = one_in(3) && !is_slots(MONITOR);
	holds_as_process = has_policy(MONITOR, MONSYNC_ANY_THREAD) && !one_in(3);
}

/* Once the names are unlinked, only inherited handles are to be had. */
struct monsync *handle_of(enum object o)
{
	unsigned int flags = holds_as_process && o < POOL ? MONSYNC_ANY_THREAD : 0;

	if (!opened[o] && opens_by_name) {
		int err = monsync_open(&opened[o], object_names[o], flags);

		check(!err || err == -ENOENT, "open: %s", monsync_strerror(err));
		opens_by_name = !err;
	}
	if (opened[o])
		return opened[o];
	if (!inherited[o])
		must(!monsync_from_fd(&inherited[o], ledger->fds[o]));
	if (flags && !reopened[o])
		must(!monsync_reopen(&reopened[o], inherited[o], flags));
	return flags ? reopened[o] : inherited[o];
}

struct monsync_queue *my_queue(void)
{
	if (!queue || monsync_queue_monitor(queue) != handle_of(MONITOR))
		must(!monsync_queue_from_monitor(&queue, handle_of(MONITOR)));
	return queue;
}

/* Would closing the handles that this worker opened end all of its holds? */
bool can_drop_handles(void)
{
	return opens_by_name;
}

void close_handles(void)
{
	for (enum object o = 0; o < NR_OBJECTS; o++) {
		monsync_close(opened[o]);
		opened[o] = NULL;
	}
}

static void check_lost(enum object o)
{
	static const enum op ops[][4] = {
		[MONITOR] = { LEAVE, ENTER, SIGNAL, MARK_CONSISTENT },
		[RWLOCK] = { UNLOCK, READ_LOCK, WRITE_LOCK, DOWNGRADE },
		[POOL] = { GIVE_BACK, BORROW, DOWN, UP },
		[MAILBOX] = { GIVE_BACK, BORROW, DOWN, UP },
	};

	for (int i = 0; i < 4; i++) {
		enum op op = ops[o][random_below(4)];
		int result = perform(LIBRARY, call_on(op, o, 1, MONSYNC_NOWAIT));

		check(result == -EBADF, "operation %d on %s with no descriptor: %s", op,
		      object_names[o], monsync_strerror(result));
	}
}

/* As a daemon's closefrom() or dup2() would. The number may even be another object's next. */
static void lose_descriptor(enum object o)
{
	int fd = monsync_fd(opened[o]);
	bool reused = one_in(2);

	if (reused)
		must(dup2(one_in(2) ? STDIN_FILENO : ledger->fds[random_below(NR_OBJECTS)], fd) == fd);
	else
		must(!close(fd));
	check_lost(o);
	monsync_close(opened[o]);
	opened[o] = NULL;
	check(!reused || !close(fd), "closing a handle closed another's descriptor");
}

void lose_descriptors(void)
{
	for (enum object o = 0; o < NR_OBJECTS; o++)
		if (opened[o])
			lose_descriptor(o);
}
