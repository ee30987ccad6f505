// SPDX-License-Identifier: GPL-2.0
/* Making a call, and checking and recording its result. */
#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#include "fuzz.h"

#define REQUESTS 4	/* that a thread keeps open */

struct request {
	int fd;
	struct object *obj;
	struct monsync_ioc_request args;
};

static __thread struct request requests[REQUESTS];

static void count_down(struct object *obj, uint32_t op, uint32_t count)
{
	if (op == MONSYNC_OP_DOWN && obj->kind == MONSYNC_SEM)
		__atomic_sub_fetch(obj->tokens, count, __ATOMIC_RELAXED);
}

static void count_items(const struct monsync_ioc_many *many)
{
	must(many->acquired && !(many->died & ~many->acquired));
	for (uint32_t i = 0; i < many->nr_items; i++)
		for (struct object *obj = objects; obj < objects + OBJECTS; obj++)
			if (many->acquired >> i & 1 && obj->fd == items[i].fd)
				count_down(obj, items[i].op, items[i].count);
}

static bool can_share(const struct object *obj, const struct monsync_ioc_party *a,
		      const struct monsync_ioc_party *b)
{
	return a->op == MONSYNC_OP_BORROW || (obj->kind == MONSYNC_SET && a->cond != b->cond) ||
	       (a->op == MONSYNC_OP_READ && b->op == MONSYNC_OP_READ);
}

/* Whatever is scribbled, the module must never record a writer together with another holder. */
static void check_holders(const struct object *obj, const struct monsync_ioc_inspect *now)
{
	const struct monsync_ioc_party *holders = (void *)(uintptr_t)now->parties;
	uint64_t tokens = now->value;

	for (uint32_t i = 0; i < now->nr_holders && now->capacity; i++) {
		must(holders[i].count && holders[i].state == MONSYNC_STATE_HOLDING);
		for (uint32_t j = 0; j < i; j++)
			must(can_share(obj, &holders[i], &holders[j]));
		tokens += holders[i].count;
	}
	/* Each process may have written one token more than it read. */
	must(obj->kind != MONSYNC_SEM || obj->scribbled || tokens <= MAX_TOKENS + PROCESSES + now->owed);
}

static void keep(struct request *slot, struct request request)
{
	if (slot->fd)
		close(slot->fd);
	*slot = request;
}

static void record(unsigned int cmd, struct object *obj, struct request *slot, uintptr_t arg,
		   int result)
{
	const union ioctl_args *a = (void *)arg;

	switch (cmd) {
	case MONSYNC_IOC_CREATE:
	case MONSYNC_IOC_REOPEN:
	case MONSYNC_IOC_OVERFLOW:
		keep(slot, (struct request){ .fd = result });
		break;
	case MONSYNC_IOC_REQUEST:
		keep(slot, (struct request){ result, obj, a->request });
		break;
	case MONSYNC_IOC_FINISH:
		count_down(slot->obj, slot->args.op, slot->args.count);
		break;
	case MONSYNC_IOC_ACQUIRE:
		count_down(obj, a->acquire.op, a->acquire.count);
		break;
	case MONSYNC_IOC_ANY:
	case MONSYNC_IOC_ALL:
		count_items(&a->many);
		break;
	case MONSYNC_IOC_JOIN:
		__atomic_store_n(&obj->last_id, a->join.id, __ATOMIC_RELAXED);
		break;
	case MONSYNC_IOC_UP:
		__atomic_add_fetch(obj->tokens, arg, __ATOMIC_RELAXED);
		break;
	case MONSYNC_IOC_REDUCE:
		__atomic_sub_fetch(obj->tokens, arg, __ATOMIC_RELAXED);
		break;
	case MONSYNC_IOC_INSPECT:
		check_holders(obj, &a->inspect);
		break;
	}
}

static bool is_documented(const struct ioctl_spec *spec, int result)
{
	static const int errors[] = {
		E2BIG, EAGAIN, EALREADY, EBADF, EBUSY, ECANCELED, ECONNRESET, EDEADLK, EEXIST, EFAULT,
		EINTR, EINVAL, ENOENT, ENOSPC, ENOTTY, EOVERFLOW, EPERM, ERANGE, ESRCH, ETIMEDOUT,
	};

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++)
		if (result == -errors[i])
			return true;
	if (result >= 0 && (spec->makes_descriptor || spec->cmd == MONSYNC_IOC_WHO ||
			    spec->cmd == MONSYNC_IOC_SET_VALUE || result <= MONSYNC_RESULT_OWNER_DIED))
		return true;
	if (result > 0 && (spec->cmd == MONSYNC_IOC_ENROLL || spec->cmd == MONSYNC_IOC_CHECK_IN ||
			   (spec->cmd == MONSYNC_IOC_FINISH && result == MONSYNC_RESULT_LAST)))
		return true;
	fprintf(stderr, "# %s returned %d\n", spec->name, result);
	return false;
}

/* Seldom picks an ioctl for another kind of object. Favours acquiring, since many ioctls need a hold. */
static const struct ioctl_spec *choose_ioctl(const struct object *obj)
{
	const struct ioctl_spec *spec;

	if (one_in(5))
		return spec_of(obj->kind >= MONSYNC_SLOTS ? MONSYNC_IOC_REQUEST : MONSYNC_IOC_ACQUIRE);
	do {
		spec = &ioctl_specs[below(NR_IOCTLS)];
	} while (spec->targets & ON_OBJECTS && !(spec->targets & obj->targets) && !one_in(16));
	return spec;
}

void call_something(struct object *obj)
{
	const struct ioctl_spec *spec = choose_ioctl(obj);
	struct request *slot = &requests[below(REQUESTS)];
	union ioctl_args args = { .bytes = { 0 } };
	uintptr_t arg = choose_argument(spec, obj, &args);
	int result, fd = obj->fd;

	if (spec->targets & ON(CONTROL_NODE))
		fd = control_fd();
	else if (spec->targets & ON(REQUEST_FILE) && slot->fd)
		fd = slot->fd;
	result = raw_ioctl(fd, spec->cmd, arg);
	must(is_documented(spec, result));
	/* The objects are open, so -EBUSY is the best result that UNLINK_UNCHANGED can have. */
	if (result >= 0 || result == -ECANCELED || (spec->cmd == MONSYNC_IOC_UNLINK_UNCHANGED && result == -EBUSY))
		__atomic_add_fetch(&successes[spec - ioctl_specs], 1, __ATOMIC_RELAXED);
	if (result >= 0)
		record(spec->cmd, obj, slot, arg, result);
}

void use_as_pipe(struct object *obj)
{
	struct pollfd watch[] = { { obj->fd, POLLIN, 0 }, { requests[0].fd ?: -1, POLLIN, 0 } };
	char bytes[2] = "++";
	long result;

	if (one_in(3))
		result = or_errno(poll(watch, 2, one_in(8)));
	else if (one_in(2))
		result = or_errno(read(obj->fd, bytes, below(3)));
	else
		result = or_errno(write(obj->fd, bytes, below(3)));
	must(result >= 0 || result == -EINTR || result == -EINVAL || result == -EPERM ||
	     result == -EBADF);
}

/* Closes the handle, under the feet of any other thread that is using it. */
void replace_handle(struct object *obj)
{
	bool any_thread = ON(obj->kind) & ON_LOCKS && !(obj->flags & MONSYNC_SEMAPHORES) && one_in(3);
	bool reopens = any_thread || !obj->path;
	int fd = reopens ? raw_ioctl(obj->fd, MONSYNC_IOC_REOPEN, any_thread ? MONSYNC_F_ANY_THREAD : 0) :
			   open(obj->path, O_RDWR);

	/* Another thread can close the handle under the feet of REOPEN too. */
	if (reopens && fd == -EBADF)
		return;
	must(fd >= 0 && dup2(fd, obj->fd) == obj->fd && !close(fd));
}

/* Changes the thread's priority, so that there is a priority to inherit and it changes while inherited. */
void change_priority(void)
{
	const struct sched_param param = { .sched_priority = below(4) };

	must(!sched_setscheduler(0, param.sched_priority ? SCHED_FIFO : SCHED_OTHER, &param));
}
