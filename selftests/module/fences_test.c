// SPDX-License-Identifier: GPL-2.0
/*
 * Whatever work or memory a user causes is bounded, and is charged to that user. Alice
 * works each feature hard, in a cgroup with limits. This changes the module's parameters,
 * and where its threads may run.
 */
#include <fcntl.h>
#include <grp.h>
#include <semaphore.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/tasks.h"

#define CGROUPS		"/sys/fs/cgroup"
#define CGROUP		CGROUPS "/monsync-fences"
#define TRACER		TRACERS "monsync-fences"
#define MAX_LENDERS	"/sys/module/monsync/parameters/max_lenders"
#define MIB		(1 << 20)
#define SPARE_DONORS	16
#define MOST_TASKS	100

enum { LOW = 10, HIGH = 50 };

FIXTURE(fences) {
	unsigned long long max_data, max_lenders;
	pid_t reaper;
};

FIXTURE_SETUP(fences)
{
	self->max_data = read_number(MAX_DATA);
	self->max_lenders = read_number(MAX_LENDERS);
	self->reaper = kernel_threads("monsync-reaper").pid;
	write_text(CGROUPS "/cgroup.subtree_control", "+cpu +memory +pids");
	ASSERT_EQ(0, mkdir(CGROUP, 0755));
	write_text(CGROUP "/cpu.max", "80000 100000");
	write_text(CGROUP "/memory.max", "%d", 512 * MIB);
	write_text(CGROUP "/pids.max", "%d", MOST_TASKS);
	control_fd();
	allow_descriptors(10000);
}

FIXTURE_TEARDOWN_PARENT(fences)
{
	unpin(kernel_threads("monsync-reaper").pid);
	write_text(MAX_DATA, "%llu", self->max_data);
	write_text(MAX_LENDERS, "%llu", self->max_lenders);
	rmdir(TRACER);
	write_text(CGROUP "/cgroup.kill", "1");
	must(eventually(!rmdir(CGROUP)));
}

/* Changing the user clears the parent-death signal, by which a puppet dies with the test. */
static int become(const struct call *call)
{
	return or_errno(setgroups(0, NULL) ?: setgid(call->n) ?: setuid(call->n) ?:
			prctl(PR_SET_PDEATHSIG, SIGKILL));
}

static struct puppet *process_of(uid_t user)
{
	struct puppet *p = puppet_process(user == ALICE ? "A" : "B", LIBRARY);

	if (user == ALICE)
		write_text(CGROUP "/cgroup.procs", "%d", p->pid);
	must(!DO(p, FUNCTION, .n = user, .function = become));
	return p;
}

static long long figure_in(const char *file, const char *label)
{
	return atoll(strstr(text_of(CGROUP "/%s", file), label) + strlen(label));
}

static long long alices_cpu_ns(void)
{
	return 1000 * figure_in("cpu.stat", "usage_usec ");
}

static long long kernels_cpu_ns(void)
{
	return kernel_threads("kworker/u").cpu_ns + kernel_threads("monsync").cpu_ns;
}

/*
 * Takes read locks without the library, and so without a line: the module has to allocate these locks.
 * Reports the number of locks in @call->out.
 */
static int hoard(const struct call *call)
{
	int err = 0;

	for (*call->out = 0; !err && *call->out < call->n; *call->out += !err)
		err = perform(IOCTLS, CALL(SET_READ_LOCK, call->obj, *call->out, MONSYNC_FOREVER));
	return err;
}

#define HOARD(set, count) FUNCTION, set, count, .function = hoard

/* A sleeper with no deadline wakes to search for deadlocks, and could end a dead holder's hold then. */
#define UNDISTURBED .deadline = monsync_after_ms(10 * PATIENCE_MS)

/* Ends @thread and waits until it has gone. It inspects no object, since that would do the reaper's work. */
static void end_alone(struct puppet *thread)
{
	START(thread, FUNCTION, .function = end_thread);
	must(eventually(run_state_of(thread) == 'X'));
}

/* After this, exit work waits until stop_hogs(), unless its priority is above @priority. */
static void hold_up_the_reaper(pid_t reaper, int priority)
{
	pin(0, 0);
	pin(reaper, 1);
	start_hog(1, priority);
}

TEST_F(fences, a_clean_up_is_not_real_time_work)
{
	struct monsync *set = new_set(0, 1000);
	struct puppet *thread;

	pin(0, 0);
	thread = puppet_thread_of(process_of(ALICE), "T");
	ASSERT_EQ(0, DO(thread, HOARD(set, 1000)));
	hold_up_the_reaper(self->reaper, LOW);
	end_alone(thread);
	EXPECT_EQ(0, priority_of(self->reaper, self->reaper));
	EXPECT_EQ(0, perform(IOCTLS, CALL(SET_WRITE_LOCK, set, 999)));
	EXPECT_TRUE(stop_hogs());
}

/* The waiter is a request, since a sleeper would end the hold itself. */
TEST_F(fences, recovery_just_outranks_the_dead_and_the_rest_is_ordinary_work)
{
	struct monsync *set = new_set(0, 400);
	struct puppet *thread;
	int request;

	pin(0, 0);
	thread = puppet_thread_of(puppet_process("P", LIBRARY), "T");
	ASSERT_EQ(0, DO(thread, HOARD(set, 400)));
	request = monsync_request_start(set, MONSYNC_WRITE, 200);
	tracer_start(TRACER, "monsync/monsync_death");
	set_priority(thread->tid, LOW);
	hold_up_the_reaper(self->reaper, HIGH);
	end_alone(thread);
	ASSERT_TRUE(eventually(priority_of(self->reaper, self->reaper) == LOW + 1));
	EXPECT_FALSE(is_readable(request, 0));

	start_hog(1, LOW);
	ASSERT_TRUE(stop_hog(0));
	EXPECT_TRUE(is_readable(request, PATIENCE_MS));
	EXPECT_TRUE(eventually(!priority_of(self->reaper, self->reaper)));
	EXPECT_NE(NULL, strstr(text_of(TRACER "/trace"), "entries-written: 1/1 "));
	EXPECT_TRUE(stop_hogs());
}

TEST_F(fences, a_dead_reader_behind_a_live_one_does_not_wait_for_the_reaper)
{
	struct monsync *set = new_set(0, 1);
	struct puppet *reader, *writer;

	pin(0, 0);
	reader = puppet_thread("R", IOCTLS);
	writer = puppet_thread("W", IOCTLS);
	ASSERT_EQ(0, perform(IOCTLS, CALL(SET_READ_LOCK, set, 0)) ?: DO(reader, SET_READ_LOCK, set, 0));
	ASSERT_TRUE(SLEEPS(writer, SET_WRITE_LOCK, set, 0));
	hold_up_the_reaper(self->reaper, LOW);
	end_alone(reader);
	ASSERT_EQ(0, perform(IOCTLS, CALL(SET_UNLOCK, set, 0)));
	EXPECT_EQ(0, puppet_result(writer));
	EXPECT_TRUE(stop_hogs());
}

TEST_F(fences, the_first_sleeper_behind_a_dead_thread_does_not_wait_for_the_reaper)
{
	struct monsync *m = new_monitor(0);
	struct puppet *owner, *waiter;

	pin(0, 0);
	owner = puppet_thread("O", LIBRARY);
	waiter = puppet_thread("W", LIBRARY);
	ASSERT_EQ(0, DO(owner, ENTER, m));
	ASSERT_TRUE(SLEEPS(waiter, ENTER, m, UNDISTURBED));
	hold_up_the_reaper(self->reaper, LOW);
	end_alone(owner);
	EXPECT_EQ(MONSYNC_OWNER_DIED, puppet_result(waiter));
	EXPECT_TRUE(stop_hogs());
}

static int exec_with_handle(const struct call *call)
{
	return or_errno(fcntl(monsync_fd(call->obj), F_SETFD, 0) ?: execl("/bin/sleep", "sleep", "60", NULL));
}

/* When an exec closes no handle, the owner ends without doing any of the exit work itself. */
TEST_F(fences, the_first_sleeper_behind_a_dead_process_does_not_wait_for_the_reaper)
{
	struct monsync *m = new_monitor(0);
	struct puppet *owner, *waiter;

	pin(0, 0);
	owner = puppet_process("O", LIBRARY);
	waiter = puppet_thread("W", LIBRARY);
	ASSERT_EQ(0, DO(owner, ENTER, m));
	ASSERT_TRUE(SLEEPS(waiter, ENTER, m, UNDISTURBED));
	hold_up_the_reaper(self->reaper, LOW);
	START(owner, FUNCTION, m, .function = exec_with_handle);
	EXPECT_EQ(MONSYNC_OWNER_DIED, puppet_result(waiter));
	EXPECT_TRUE(stop_hogs());
}

/* Nobody else may end the holds, so the waiters are requests, and nobody inspects. */
TEST_F(fences, one_users_clean_up_and_recovery_do_not_hold_up_anothers_recovery)
{
	struct monsync *set = new_set(0, 1000), *m = new_monitor(0);
	struct puppet *alice, *bob;
	const char *trace;
	char bobs[32];
	int request;

	pin(0, 0);
	alice = puppet_thread_of(process_of(ALICE), "T");
	bob = puppet_thread_of(process_of(BOB), "U");
	ASSERT_EQ(0, DO(alice, HOARD(set, 1000)) ?: DO(bob, ENTER, m));
	for (int i = 0; i < 100; i++)
		ASSERT_LE(0, monsync_request_start(set, MONSYNC_WRITE, i));
	request = monsync_request_start(m, MONSYNC_ENTER, 1);
	snprintf(bobs, sizeof(bobs), " tid=%d ", bob->tid);
	tracer_start(TRACER, "monsync/monsync_death");
	hold_up_the_reaper(self->reaper, LOW);
	end_alone(alice);
	end_alone(bob);

	ASSERT_TRUE(stop_hogs());
	ASSERT_TRUE(is_readable(request, PATIENCE_MS));
	trace = text_of(TRACER "/trace");
	for (int before = 0; before < 4 && trace; before++)
		trace = strstr(trace + 1, "monsync_death");
	ASSERT_NE(NULL, strstr(text_of(TRACER "/trace"), bobs));
	EXPECT_TRUE(!trace || strstr(text_of(TRACER "/trace"), bobs) < trace);
}

TEST_F(fences, a_dead_holders_many_waiters_do_not_hold_up_another_users_recovery)
{
	struct monsync *rw = new_rwlock(0), *m = new_monitor(0);
	struct puppet *alice, *bob;
	int last, request;
	const char *bobs;

	pin(0, 0);
	alice = puppet_thread_of(process_of(ALICE), "T");
	bob = puppet_thread_of(process_of(BOB), "U");
	ASSERT_EQ(0, DO(alice, WRITE_LOCK, rw) ?: DO(bob, ENTER, m));
	for (int i = 0; i < 300; i++)
		last = monsync_request_start(rw, MONSYNC_READ, 1);
	request = monsync_request_start(m, MONSYNC_ENTER, 1);
	tracer_start(TRACER, "monsync/monsync_grant");
	hold_up_the_reaper(self->reaper, LOW);
	end_alone(alice);
	end_alone(bob);

	ASSERT_TRUE(stop_hogs());
	ASSERT_TRUE(is_readable(request, PATIENCE_MS) && is_readable(last, PATIENCE_MS));
	bobs = strstr(text_of(TRACER "/trace"), "op=enter");
	ASSERT_NE(NULL, bobs);
	EXPECT_NE(NULL, strstr(bobs, "op=read"));
}

static int visit(const struct call *call)
{
	struct monsync *again;
	int err = monsync_reopen(&again, call->obj, 0);

	err = err ?: monsync_set_read_lock(again, 0, MONSYNC_FOREVER) ?: monsync_set_unlock(again, 0);
	monsync_close(again);
	return err;
}

static void touch_every_page(struct monsync *set, uint32_t count)
{
	for (uint32_t i = 0; i < count; i += PAGE / sizeof(uint64_t))
		must(!monsync_set_write_lock(set, i, MONSYNC_NOWAIT) && !monsync_set_unlock(set, i));
}

static long long cost_of_visits(struct monsync *set)
{
	struct puppet *a = process_of(ALICE);
	long long before = alices_cpu_ns() + kernels_cpu_ns();

	for (int i = 0; i < 100; i++)
		must(!DO(a, FUNCTION, set, .function = visit));
	return alices_cpu_ns() + kernels_cpu_ns() - before;
}

TEST_F(fences, a_visit_to_an_idle_set_costs_the_same_however_large_that_is)
{
	struct monsync *large = new_set(0, 100000), *huge = new_set(0, 10000000);

	touch_every_page(large, 100000);
	touch_every_page(huge, 10000000);
	EXPECT_GT(4 * cost_of_visits(large), cost_of_visits(huge));
}

static int list_holders(const struct call *call)
{
	struct monsync_party *parties = calloc(call->n, sizeof(*parties));
	struct monsync_info info;

	return monsync_inspect(call->obj, &info, parties, call->n) ?: (int)info.holders;
}

static int lock_all(const struct call *call)
{
	int err = 0;

	for (uint32_t i = 0; !err && i < call->n; i++)
		err = monsync_set_write_lock(call->obj, i, MONSYNC_FOREVER);
	return err;
}

/* The test is a real-time bystander on the same CPU, and notes what the inspector used meanwhile. */
TEST_F(fences, an_inspection_keeps_giving_up_its_cpu)
{
	const int count = 50000;
	struct monsync *set = new_set(0, count);
	long long start, last, now, longest = 0;
	struct puppet *a;

	pin(0, 0);
	a = process_of(ALICE);
	ASSERT_EQ(0, DO(a, FUNCTION, set, count, .function = lock_all));
	set_priority(0, HIGH);
	start = cpu_ns_of(a->pid);
	START(a, FUNCTION, set, count, .function = list_holders);
	for (last = start; !puppet_returned(a); last = now) {
		usleep(1000);
		now = cpu_ns_of(a->pid);
		longest = now - last > longest ? now - last : longest;
	}
	ASSERT_EQ(count, puppet_result(a));
	EXPECT_GT((last - start) / 4, longest);
}

static void *stay_with_own_files(void *ready)
{
	must(!unshare(CLONE_FILES));
	sem_post(ready);
	return (void *)(intptr_t)pause();
}

static int make_large_file_tables(const struct call *call)
{
	pthread_t thread;
	sem_t ready;

	must(!sem_init(&ready, 0, 0) && dup2(STDIN_FILENO, 9999) > 0);
	for (uint32_t i = 0; i < call->n; i++)
		must(!pthread_create(&thread, NULL, stay_with_own_files, &ready) && !sem_wait(&ready));
	return 0;
}

/* A child has the descriptor too, so every table is searched. Returns how often the close was preempted. */
static int close_a_request(const struct call *call)
{
	int request = monsync_request_start(call->obj, MONSYNC_DOWN, 1);
	struct rusage before, after;
	pid_t child = fork();

	if (!child)
		_exit(pause());
	must(!getrusage(RUSAGE_THREAD, &before) && !close(request) && !getrusage(RUSAGE_THREAD, &after));
	must(!kill(child, SIGKILL));
	return after.ru_nivcsw - before.ru_nivcsw;
}

TEST_F(fences, a_close_among_many_file_tables_keeps_giving_up_its_cpu)
{
	struct monsync *sem = new_sem(0, 0, 0);
	struct puppet *b;

	pin(0, 0);
	b = process_of(BOB);
	ASSERT_EQ(0, DO(b, FUNCTION, .n = 600, .function = make_large_file_tables));
	set_priority(0, HIGH);
	START(b, FUNCTION, sem, .function = close_a_request);
	while (!puppet_returned(b))
		usleep(500);
	EXPECT_LT(5, puppet_result(b));
}

/* A debug kernel puts a red zone beside each allocation. */
static long long padded(long long bytes)
{
	return bytes * read_number("/sys/kernel/slab/kmalloc-256/slab_size") / 256;
}

TEST_F(fences, a_sets_locks_count_against_the_quota_and_what_is_held_stays_held)
{
	struct monsync *set = new_set(0, 100000);
	struct puppet *a = process_of(ALICE), *b = process_of(BOB);
	long long before = figure_in("memory.stat", "slab_unreclaimable ");
	uint32_t got;

	write_text(MAX_DATA, "%d", 2 * MIB);
	ASSERT_EQ(-ENOSPC, DO(a, HOARD(set, 100000)));
	got = a->out;
	EXPECT_LT(1000, got);
	EXPECT_GT(padded(2 * MIB + MIB / 4), figure_in("memory.stat", "slab_unreclaimable ") - before);
	EXPECT_EQ(-ETIMEDOUT, DO(b, SET_WRITE_LOCK, set, got - 1));
	EXPECT_EQ(0, DO(b, HOARD(set, 100)));

	for (int i = 0; i < 30; i++)
		ASSERT_EQ(0, DO(a, SET_UNLOCK, set, i));
	EXPECT_EQ(0, DO(a, HOARD(set, 5)));
}

static int ask_until_refused(const struct call *call)
{
	int fd = 0;

	while (fd >= 0)
		fd = monsync_request_start(call->obj, MONSYNC_DOWN, 1);
	return fd;
}

static int join_until_refused(const struct call *call)
{
	struct monsync_ioc_join join;
	int fd = 0;

	while (fd >= 0) {
		fd = raw_ioctl(monsync_fd(call->obj), MONSYNC_IOC_REOPEN, 0);
		fd = fd < 0 ? fd : raw_ioctl(fd, MONSYNC_IOC_JOIN, (uintptr_t)&join);
	}
	return fd;
}

TEST_F(fences, requests_and_clients_count_too_until_their_process_ends)
{
	int (*const abuses[])(const struct call *) = { ask_until_refused, join_until_refused };
	struct monsync *sem = new_sem(0, 0, 0), *m = new_monitor(0);

	write_text(MAX_DATA, "0");
	for (int i = 0; i < ARRAY_SIZE(abuses); i++) {
		struct puppet *a = process_of(ALICE), *second = process_of(ALICE);

		EXPECT_EQ(-ENOSPC, DO(a, FUNCTION, sem, .function = abuses[i]));
		EXPECT_EQ(-ENOSPC, DO(second, ENTER, m));
		EXPECT_EQ(0, monsync_enter(m, MONSYNC_NOWAIT) ?: monsync_leave(m));
		puppet_kill(a);
		EXPECT_EQ(0, DO(second, ENTER, m) ?: DO(second, LEAVE, m));
	}
}

static struct monsync *visited[8];

static void *serve_a_request(void *unused)
{
	intptr_t err = 0;

	for (int i = 0; !err && i < ARRAY_SIZE(visited); i++)
		err = monsync_enter(visited[i], MONSYNC_FOREVER) ?: monsync_leave(visited[i]);
	return (void *)err;
}

static int serve_each_in_a_thread(const struct call *call)
{
	pthread_t thread;
	void *err = NULL;

	for (uint32_t i = 0; !err && i < call->n; i++)
		must(!pthread_create(&thread, NULL, serve_a_request, NULL) && !pthread_join(thread, &err));
	return (int)(intptr_t)err;
}

/* The smallest quota has room for the clients of about 120 such threads. */
TEST_F(fences, threads_that_come_and_go_are_freed_even_if_the_reaper_gets_no_cpu)
{
	struct puppet *a;

	for (int i = 0; i < ARRAY_SIZE(visited); i++)
		visited[i] = new_monitor(0);
	pin(0, 0);
	a = process_of(ALICE);
	write_text(MAX_DATA, "0");
	hold_up_the_reaper(self->reaper, LOW);
	for (int round = 0; round < 10; round++)
		ASSERT_EQ(0, DO(a, FUNCTION, .n = 50, .function = serve_each_in_a_thread));
	stop_hogs();
}

static void *use_and_stay(void *m)
{
	must(!monsync_enter(m, MONSYNC_FOREVER) && !monsync_leave(m));
	__atomic_fetch_add((int *)monsync_data(m, NULL), 1, __ATOMIC_SEQ_CST);
	return (void *)(intptr_t)pause();
}

static int use_from_every_thread(const struct call *call)
{
	pthread_t thread;
	int count = 0;

	while (!pthread_create(&thread, NULL, use_and_stay, call->obj))
		count++;
	return count;
}

static bool has_donors(int count)
{
	return kernel_threads("monsync-lender").count == SPARE_DONORS + count;
}

TEST_F(fences, a_thread_that_never_inherits_costs_no_kernel_thread)
{
	struct monsync *m = adopt_fd(RAW_CREATE(NULL, MONITOR, .flags = MONSYNC_F_PRIORITY, .data_size = 4));
	int *done = monsync_data(m, NULL);

	ASSERT_EQ(MOST_TASKS - 1, DO(process_of(ALICE), FUNCTION, m, .function = use_from_every_thread));
	ASSERT_TRUE(eventually(__atomic_load_n(done, __ATOMIC_RELAXED) == MOST_TASKS - 1));
	EXPECT_TRUE(eventually(has_donors(0)));
}

#define PRIORITY_OF(p) priority_of((p)->pid, (p)->tid)

TEST_F(fences, a_user_has_few_donor_threads_which_go_to_the_threads_that_inherit)
{
	struct monsync *m[4];
	struct puppet *owners[4];
	int requests[4];

	write_text(MAX_LENDERS, "2");
	for (int i = 0; i < 4; i++) {
		m[i] = new_monitor(MONSYNC_PRIORITY);
		owners[i] = process_of(i < 3 ? ALICE : BOB);
		ASSERT_EQ(0, DO(owners[i], ENTER, m[i]));
	}
	set_priority(0, HIGH);
	for (int i = 0; i < 4; i++) {
		requests[i] = monsync_request_start(m[i], MONSYNC_ENTER, 1);
		EXPECT_EQ(i == 2 ? 0 : HIGH, priority_once_donors_sleep(owners[i], HIGH));
	}
	EXPECT_TRUE(eventually(has_donors(3)));

	ASSERT_EQ(0, close(requests[0]));
	EXPECT_TRUE(eventually(PRIORITY_OF(owners[2]) == HIGH));
	EXPECT_EQ(0, PRIORITY_OF(owners[0]));
	EXPECT_TRUE(eventually(has_donors(3)));
	puppets_end();
	EXPECT_TRUE(eventually(has_donors(0)));
}

static int create_large(const struct call *call)
{
	return RAW_CREATE("fences-large", MONITOR, .flags = MONSYNC_F_POPULATE | MONSYNC_F_TEMPORARY,
			  .data_size = 256 * MIB);
}

/* On their one CPU, Alice runs only while the test sleeps. */
TEST_F(fences, making_a_large_object_keeps_no_other_user_from_the_names)
{
	struct puppet *a;

	pin(0, 0);
	a = process_of(ALICE);
	set_priority(0, HIGH);
	START(a, FUNCTION, .function = create_large);
	ASSERT_TRUE(eventually(read_number(CGROUP "/memory.current") > 16 * MIB));
	ASSERT_LE(0, RAW_CREATE(own_name(), MONITOR, .flags = MONSYNC_F_TEMPORARY));
	EXPECT_EQ(-ENOENT, try_open(node_path("fences-large"), O_RDONLY));
	EXPECT_LE(0, puppet_result(a));
}

/* Each child has only what it inherited, and its parent keeps that open. */
static long long cost_of_closing(int handles, bool by_exec)
{
	long long cost;
	pid_t pid = fork();

	if (!pid) {
		if (by_exec)
			execl("/bin/true", "true", NULL);
		closefrom(STDERR_FILENO + 1);
		_exit(by_exec);
	}
	must(!waitid(P_PID, pid, &(siginfo_t){}, WEXITED | WNOWAIT));
	cost = cpu_ns_of(pid);
	must(waitpid(pid, NULL, 0) == pid);
	return cost / handles;
}

static void open_and_use(int count)
{
	while (count--) {
		struct monsync *m = new_monitor(0);

		must(!monsync_enter(m, MONSYNC_NOWAIT) && !monsync_leave(m));
	}
}

TEST_F_TIMEOUT(fences, closing_a_handle_costs_no_more_among_many, 300)
{
	long long by_closefrom, by_exec;

	open_and_use(300);
	by_closefrom = cost_of_closing(300, false);
	by_exec = cost_of_closing(300, true);
	open_and_use(5700);
	EXPECT_GT(4 * by_closefrom, cost_of_closing(6000, false));
	EXPECT_GT(4 * by_exec, cost_of_closing(6000, true));
}

TEST_HARNESS_MAIN
