// SPDX-License-Identifier: GPL-2.0
/*
 * Random ioctls, most of them nearly right, from several processes and threads.
 * Half of the objects also have their shared page scribbled on. The other half
 * must keep exclusion and every token, even in an ANY or ALL with the first.
 *
 * MONSYNC_SEED repeats each thread's choices, though not their interleaving.
 * MONSYNC_FUZZ_CALLS is how many calls each thread makes at least.
 */
#include <fcntl.h>
#include <poll.h>

#include "storm/case.h"
#include "support/scene.h"
#include "support/suite.h"

#define PROCESSES	3
#define THREADS		3
#define ROUND_CALLS	500	/* then every thread and process ends, with all that it holds */
#define REQUESTS	4	/* that a thread keeps open */
#define TOKENS		3
#define MAX_TOKENS	6
#define MAX_PARTIES	128

static const struct { uint32_t kind, flags; } kinds[] = {
	{ MONSYNC_MONITOR, 0 },
	{ MONSYNC_MONITOR, MONSYNC_HOARE },
	{ MONSYNC_MONITOR, MONSYNC_RECURSIVE | MONSYNC_FIFO },
	{ MONSYNC_SEM, 0 },
	{ MONSYNC_SEM, MONSYNC_FIFO },
	{ MONSYNC_RWLOCK, 0 },
	{ MONSYNC_RWLOCK, MONSYNC_FIFO },
	{ MONSYNC_RWLOCK, MONSYNC_PREFER_READERS },
	{ MONSYNC_RWLOCK, MONSYNC_PREFER_WRITERS },
};

#define OBJECTS (2 * ARRAY_SIZE(kinds))

static struct object {
	uint32_t kind;
	const char *path;
	int fd;			/* the handle behind it is replaced now and then */
	struct monsync_page *page;
	bool scribbled;
	int64_t *tokens;	/* how many there should be; shared */
} objects[OBJECTS];

static uint64_t *successes;	/* of each ioctl; shared */
static const char *names[2];	/* for CREATE and UNLINK */

struct request {
	int fd;
	struct object *obj;
	struct monsync_ioc_request args;
};

static __thread unsigned short random_state[3];
static __thread struct request requests[REQUESTS];
static __thread struct monsync_ioc_item items[MONSYNC_NR_ITEMS];

static void seed_thread(uint64_t seed, uint64_t thread)
{
	uint64_t mixed = (seed + (thread << 32)) * 0x9e3779b97f4a7c15;

	mixed ^= mixed >> 32;
	memcpy(random_state, &mixed, sizeof(random_state));
}

static uint32_t below(uint32_t bound)
{
	return erand48(random_state) * bound;
}

static bool one_in(uint32_t n)
{
	return !below(n);
}

/* Usually @usual, and otherwise noise or a number next to a power of two. */
static uint64_t mostly(uint64_t usual)
{
	if (!one_in(24))
		return usual;
	if (one_in(4))
		return (uint64_t)jrand48(random_state) << 32 ^ jrand48(random_state);
	return (one_in(4) ? 0 : 1ULL << below(64)) + below(3) - 1;
}

static uint64_t some_deadline(void)
{
	if (one_in(2))
		return MONSYNC_NOWAIT;
	return mostly(one_in(2) ? MONSYNC_FOREVER : monsync_after_ms(0) + below(300000));
}

/* One from long ago makes the caller look for a deadlock at once. */
static uint64_t some_place(void)
{
	return mostly(one_in(4));
}

static struct monsync_ioc_item some_item(const struct object *obj)
{
	struct monsync_ioc_item item = { .fd = obj->fd, .op = MONSYNC_OP_ENTER, .count = 1 };

	if (obj->kind == MONSYNC_SEM) {
		item.op = one_in(2) ? MONSYNC_OP_DOWN : MONSYNC_OP_BORROW;
		item.count += below(2);
	} else if (obj->kind == MONSYNC_RWLOCK) {
		item.op = one_in(2) ? MONSYNC_OP_READ : MONSYNC_OP_WRITE;
	}
	item.op = mostly(item.op);
	item.count = mostly(item.count);
	return item;
}

static void choose_numbers(unsigned int cmd, const struct object *obj, union ioctl_args *a)
{
	struct monsync_ioc_item item = some_item(obj);

	switch (cmd) {
	case MONSYNC_IOC_CREATE:
		a->create.kind = mostly(1 + below(3));
		a->create.flags = mostly(one_in(2) ? 0 : 1 << below(8));
		a->create.max = mostly(0);
		a->create.data_size = mostly(below(2));
		break;
	case MONSYNC_IOC_ACQUIRE:
		a->acquire = (struct monsync_ioc_acquire){ .op = item.op, .count = item.count };
		a->acquire.deadline = some_deadline();
		a->acquire.place = some_place();
		break;
	case MONSYNC_IOC_ANY:
	case MONSYNC_IOC_ALL:
		a->many.nr_items = mostly(1 + below(3));
		a->many.deadline = some_deadline();
		a->many.place = some_place();
		break;
	case MONSYNC_IOC_REQUEST:
		a->request = (struct monsync_ioc_request){ .op = item.op, .count = item.count };
		break;
	case MONSYNC_IOC_WAIT:
		a->wait.cond = mostly(below(2));
		a->wait.deadline = some_deadline();
		break;
	}
}

static uintptr_t usually(void *address)
{
	return one_in(32) ? below(PAGE) : (uintptr_t)address;
}

/* What must not be left to chance: where the module writes, and whose names are used. */
static void choose_references(unsigned int cmd, union ioctl_args *a)
{
	static __thread struct monsync_ioc_party parties[MAX_PARTIES];
	static __thread struct monsync_ioc_step steps[MONSYNC_NR_STEPS];

	switch (cmd) {
	case MONSYNC_IOC_CREATE:
	case MONSYNC_IOC_UNLINK:
		a->create.flags |= MONSYNC_F_TEMPORARY;
		snprintf(a->create.name, MONSYNC_NAME_SIZE, "%s", one_in(3) ? "" : names[below(2)]);
		break;
	case MONSYNC_IOC_INSPECT:
		a->inspect.parties = usually(parties);
		a->inspect.capacity = one_in(4) ? below(4) : MAX_PARTIES;
		break;
	case MONSYNC_IOC_CYCLE:
		a->cycle.steps = usually(steps);
		a->cycle.capacity = mostly(below(4));
		break;
	case MONSYNC_IOC_ANY:
	case MONSYNC_IOC_ALL:
		a->many.items = usually(items);
		for (uint32_t i = 0; i < a->many.nr_items && i < MONSYNC_NR_ITEMS; i++) {
			items[i] = some_item(&objects[below(OBJECTS)]);
			if (one_in(64))
				items[i].fd = one_in(2) ? -1 : control_fd();
		}
		break;
	}
}

static uintptr_t choose_argument(const struct ioctl_spec *spec, const struct object *obj,
				 union ioctl_args *a)
{
	if (!_IOC_SIZE(spec->cmd))
		return mostly(spec->takes_value ? below(2) + (obj->kind == MONSYNC_SEM) : 0);
	choose_numbers(spec->cmd, obj, a);
	if (one_in(16))
		a->bytes[below(_IOC_SIZE(spec->cmd))] ^= 1 << below(8);
	choose_references(spec->cmd, a);
	return usually(a);
}

static void count_down(struct object *obj, uint32_t op, uint32_t count)
{
	if (op == MONSYNC_OP_DOWN)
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

/* No scribble gets a writer in beside another holder, even in the module's records. */
static void check_holders(const struct object *obj, const struct monsync_ioc_inspect *now)
{
	const struct monsync_ioc_party *holders = (void *)(uintptr_t)now->parties;
	uint64_t tokens = now->value;

	for (uint32_t i = 0; i < now->nr_holders && now->capacity; i++) {
		must(holders[i].count && holders[i].state == MONSYNC_STATE_HOLDING);
		must(now->nr_holders == 1 || holders[i].op == MONSYNC_OP_READ ||
		     holders[i].op == MONSYNC_OP_BORROW);
		tokens += holders[i].count;
	}
	must(obj->kind != MONSYNC_SEM || obj->scribbled || tokens <= MAX_TOKENS);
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
	case MONSYNC_IOC_UP:
		__atomic_add_fetch(obj->tokens, arg, __ATOMIC_RELAXED);
		break;
	case MONSYNC_IOC_INSPECT:
		check_holders(obj, &a->inspect);
		break;
	}
}

static bool is_documented(const struct ioctl_spec *spec, int result)
{
	static const int errors[] = {
		E2BIG, EAGAIN, EALREADY, EBADF, EBUSY, ECANCELED, EDEADLK, EEXIST, EFAULT, EINTR,
		EINVAL, ENOENT, ENOSPC, ENOTTY, EOVERFLOW, EPERM, ERANGE, ETIMEDOUT,
	};

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++)
		if (result == -errors[i])
			return true;
	if (result >= 0 && (spec->makes_descriptor || result <= MONSYNC_RESULT_OWNER_DIED))
		return true;
	fprintf(stderr, "# %s returned %d\n", spec->name, result);
	return false;
}

/* Seldom one for another kind. Acquiring comes up more often, since so much needs a hold. */
static const struct ioctl_spec *choose_ioctl(const struct object *obj)
{
	const struct ioctl_spec *spec;

	if (one_in(5))
		return spec_of(MONSYNC_IOC_ACQUIRE);
	do {
		spec = &ioctl_specs[below(NR_IOCTLS)];
	} while (spec->targets & ON_OBJECTS && !(spec->targets & ON(obj->kind)) && !one_in(16));
	return spec;
}

static void call_something(struct object *obj)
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
	if (result >= 0 || result == -ECANCELED)
		__atomic_add_fetch(&successes[spec - ioctl_specs], 1, __ATOMIC_RELAXED);
	if (result >= 0)
		record(spec->cmd, obj, slot, arg, result);
}

static void use_as_pipe(struct object *obj)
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
static void replace_handle(struct object *obj)
{
	int fd = open(obj->path, O_RDWR);

	must(fd >= 0 && dup2(fd, obj->fd) == obj->fd && !close(fd));
}

/* Ids and seats are given out from the bottom, so small ones name real clients. */
static void scribble(struct monsync_page *page)
{
	uint64_t word = one_in(2) ? below(24) : 0;

	word |= one_in(2) ? (uint64_t)below(64) << MONSYNC_SEAT_SHIFT : 0;
	word |= one_in(3) ? MONSYNC_WORD_READING : 0;
	word |= one_in(8) ? MONSYNC_WORD_UNSEATED : 0;
	word |= one_in(8) ? MONSYNC_WORD_CLOSED : 0;
	if (one_in(4))
		__atomic_store_n(&page->posted, mostly(MONSYNC_POST_SIGNAL << below(2) | below(2)),
				 __ATOMIC_RELAXED);
	else if (one_in(4))
		((unsigned char *)page)[below(sizeof(*page))] = below(256);
	else
		__atomic_store_n(&page->word, mostly(word), __ATOMIC_RELAXED);
}

static void *fuzz_thread(void *seed)
{
	struct object *obj = objects;

	seed_thread(((uint64_t *)seed)[0], ((uint64_t *)seed)[1]);
	for (int i = 0; i < ROUND_CALLS; i++) {
		if (!i || one_in(16))
			obj = &objects[below(OBJECTS)];
		if (obj->scribbled && one_in(3))
			scribble(obj->page);
		if (one_in(40))
			replace_handle(obj);
		else if (one_in(obj->kind == MONSYNC_SEM ? 5 : 50))
			use_as_pipe(obj);
		else
			call_something(obj);
	}
	return NULL;
}

static void on_signal(int sig)
{
}

/* Any call may wait for ever, so the first thread keeps interrupting the others. */
static void fuzz_process(uint64_t seed, uint64_t number)
{
	struct sigaction interrupt = { .sa_handler = on_signal };
	uint64_t seeds[THREADS][2];
	pthread_t threads[THREADS];
	int running = THREADS;

	must(!sigaction(SIG_INTERRUPT, &interrupt, NULL));
	for (int i = 0; i < THREADS; i++) {
		seeds[i][0] = seed;
		seeds[i][1] = number * THREADS + i;
		must(!pthread_create(&threads[i], NULL, fuzz_thread, seeds[i]));
	}
	while (running) {
		usleep(1000);
		for (int i = running - 1; i >= 0; i--)
			if (pthread_tryjoin_np(threads[i], NULL))
				pthread_kill(threads[i], SIG_INTERRUPT);
			else
				threads[i] = threads[--running];
	}
}

static bool fuzz_round(uint64_t seed, uint64_t round)
{
	bool passed = true;
	int status;

	for (int i = 0; i < PROCESSES; i++) {
		pid_t pid = fork();

		must(pid >= 0);
		if (!pid) {
			fuzz_process(seed, round * PROCESSES + i);
			_exit(0);
		}
	}
	while (wait(&status) > 0)
		passed &= !status;
	return passed;
}

static void make_object(struct object *obj, size_t n)
{
	bool is_sem = kinds[n / 2].kind == MONSYNC_SEM;
	const struct monsync_ioc_create args = {
		.kind = kinds[n / 2].kind,
		.flags = kinds[n / 2].flags | MONSYNC_F_TEMPORARY,
		.value = is_sem ? TOKENS : 0,
		.max = is_sem ? MAX_TOKENS : 0,
	};
	const char *name = tagged_name((char[]){ 'a' + n, '\0' });

	obj->kind = args.kind;
	obj->path = node_path(name);
	obj->fd = raw_create(name, args);
	obj->page = map_object(obj->fd, PAGE, MONSYNC_MAP_PAGE);
	obj->scribbled = n % 2;
	obj->tokens = shared_memory(sizeof(*obj->tokens));
	*obj->tokens = args.value;
}

static bool every_ioctl_has_worked(void)
{
	for (int i = 0; i < NR_IOCTLS; i++)
		if (!successes[i])
			return false;
	return true;
}

FIXTURE(fuzz) {
	uint64_t seed;
};

FIXTURE_SETUP(fuzz)
{
	self->seed = setting("MONSYNC_SEED", 1);
	fprintf(stderr, "# MONSYNC_SEED=%ju\n", (uintmax_t)self->seed);
}

FIXTURE_TEARDOWN(fuzz)
{
	puppets_end();
}

#define CALLS setting("MONSYNC_FUZZ_CALLS", 2000)

TEST_F_TIMEOUT(fuzz, random_calls_and_scribbles_harm_no_other_object, 120 + CALLS / 20)
{
	uint64_t round, deaths = 0, deadlocks = 0;

	act_as(ALICE);
	successes = shared_memory(NR_IOCTLS * sizeof(*successes));
	names[0] = tagged_name("first");
	names[1] = tagged_name("second");
	for (size_t i = 0; i < OBJECTS; i++)
		make_object(&objects[i], i);

	for (round = 0; round * ROUND_CALLS < CALLS || !every_ioctl_has_worked(); round++) {
		ASSERT_TRUE(fuzz_round(self->seed, round));
		for (struct object *obj = objects; obj < objects + OBJECTS; obj++) {
			struct monsync_ioc_inspect now = { 0 };

			ASSERT_EQ(0, raw_ioctl(obj->fd, MONSYNC_IOC_INSPECT, (uintptr_t)&now));
			ASSERT_EQ(0, now.nr_holders + now.nr_waiters);
			if (!obj->scribbled)
				ASSERT_EQ(*obj->tokens, now.value);
		}
	}
	for (struct object *obj = objects; obj < objects + OBJECTS; obj++) {
		struct monsync_info info = info_of(adopt_fd(obj->fd));

		deaths += info.deaths;
		deadlocks += info.deadlocks;
	}
	TH_LOG("%ju calls, %ju deaths, %ju deadlocks", round * ROUND_CALLS * THREADS * PROCESSES,
	       deaths, deadlocks);
}

static struct progress {
	uint64_t scribbles, calls;
} *progress;

static int scribble_for_ever(const struct call *call)
{
	struct monsync_page *page = map_object(monsync_fd(call->obj), PAGE, MONSYNC_MAP_PAGE);

	for (;; __atomic_add_fetch(&progress->scribbles, 1, __ATOMIC_RELAXED))
		scribble(page);
	return 0;
}

/* Whatever the results, it goes through every library call of every kind. */
static int call_for_ever(const struct call *call)
{
	for (;; __atomic_add_fetch(&progress->calls, 1, __ATOMIC_RELAXED)) {
		enum op op = ENTER + below(MARK_CONSISTENT);

		perform(LIBRARY, CALL(op, call->obj, 1, call->deadline));
	}
	return 0;
}

static bool has_advanced(const struct progress *since)
{
	return __atomic_load_n(&progress->scribbles, __ATOMIC_RELAXED) > since->scribbles + 10000 &&
	       __atomic_load_n(&progress->calls, __ATOMIC_RELAXED) > since->calls + 1000;
}

TEST_F(fuzz, clients_of_a_page_under_constant_scribbling_stay_killable)
{
	struct monsync *victims[] = { new_monitor(0), new_sem(0, 1, 0), new_rwlock(0) };
	struct monsync *bystander = new_monitor(0);

	progress = shared_memory(sizeof(*progress));
	for (size_t i = 0; i < ARRAY_SIZE(victims); i++) {
		struct progress since = *progress;
		struct puppet *p[3];
		int status;

		for (size_t j = 0; j < ARRAY_SIZE(p); j++) {
			seed_thread(self->seed, j);
			p[j] = puppet_process("P", LIBRARY);
			START(p[j], FUNCTION, victims[i], .deadline = j == 2 ? MONSYNC_FOREVER : 0,
			      .function = j ? call_for_ever : scribble_for_ever);
		}
		ASSERT_TRUE(eventually(has_advanced(&since)));
		ASSERT_EQ(0, perform(IOCTLS, CALL(ENTER, bystander)));
		ASSERT_EQ(0, perform(IOCTLS, CALL(LEAVE, bystander)));
		ASSERT_EQ(0, waitpid(-1, &status, WNOHANG));

		for (int j = ARRAY_SIZE(p) - 1; j >= 0; j--)
			puppet_kill(p[j]);
		ASSERT_STATE("", victims[i]);
	}
}

TEST_HARNESS_MAIN
