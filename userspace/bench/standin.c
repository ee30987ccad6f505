// SPDX-License-Identifier: MIT
/*
 * Objects with no module behind them, to time the uncontended paths on any machine.
 *
 * The library gets a memfd, laid out as an object is. A seccomp filter sends its ioctls to a thread
 * here, which answers INFO and JOIN, the two that come before the first acquisition. Any other
 * ioctl means that the path was not all in userspace, and fails the run. Three waits are stood in
 * for: a queue with slots and a barrier sleep on a futex, and a reader or a writer yields its CPU and
 * tries again.
 */
#include <limits.h>
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <monsync_private.h>
#include <sched.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "bench.h"

#define ANNEX_OFFSET (16 * MONSYNC_MAP_DATA)
#define LINES_OFFSET (32 * MONSYNC_MAP_DATA)
#define FILE_SIZE    (48 * MONSYNC_MAP_DATA)

/* The low half of the ioctl's command. */
#define COMMAND (offsetof(struct seccomp_data, args[1]) + \
		 (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0))

/* What INFO returns. Only one object exists at a time, or two with the same attributes. */
static struct monsync_ioc_info info;
static struct monsync_page *its_page;
static uint32_t nr_joined;

static int listener;

int stand_in_create(enum monsync_kind kind, unsigned int flags, const struct monsync_attr *attr)
{
	bool has_annex = attr->undo_size || attr->count;
	int fd = memfd_create("stand-in", MFD_CLOEXEC);

	check(fd >= 0 && !ftruncate(fd, FILE_SIZE));
	its_page = mmap(its_page, FILE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | (its_page ? MAP_FIXED : 0), fd, 0);
	check(its_page != MAP_FAILED);
	its_page->word = attr->value;
	info = (struct monsync_ioc_info){
		.kind = kind,
		.flags = flags,
		.max = kind == MONSYNC_SEM ? MONSYNC_TOKENS_MAX : 0,
		.page_version = MONSYNC_LAYOUT,
		.data_size = attr->data_size ?: attr->count * MONSYNC_SLOT_STRIDE(attr->message_size),
		.id = 1,
		.undo_size = attr->undo_size,
		.annex_offset = has_annex ? ANNEX_OFFSET : 0,
		.count = attr->count,
		.message_size = (uint32_t)attr->message_size,
	};
	nr_joined = 0;
	return fd;
}

void stand_in_add_clients(long count)
{
	nr_joined += (uint32_t)count;
	its_page->nr_lines = MONSYNC_FIRST_LINE + nr_joined;
}

static void copy_out(const struct seccomp_notif *call, void *from, size_t size)
{
	struct iovec here = { from, size }, there = { (void *)(uintptr_t)call->data.args[2], size };

	check(process_vm_writev((pid_t)call->pid, &here, 1, &there, 1, 0) == (ssize_t)size);
}

static void answer(const struct seccomp_notif *call)
{
	struct monsync_ioc_join join = { nr_joined + 1, MONSYNC_FIRST_LINE + nr_joined, LINES_OFFSET };

	switch ((uint32_t)call->data.args[1]) {
	case MONSYNC_IOC_INFO:
		copy_out(call, &info, sizeof(info));
		break;
	case MONSYNC_IOC_JOIN:
		stand_in_add_clients(1);
		copy_out(call, &join, sizeof(join));
		break;
	case MONSYNC_IOC_THREAD_ENDS:
		break;
	default:
		fail("an uncontended path called the module");
	}
}

static void *serve(void *unused)
{
	for (;;) {
		struct seccomp_notif call = { 0 };

		check(!ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call));
		answer(&call);
		check(!ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND,
			     &(struct seccomp_notif_resp){ .id = call.id }));
	}
	return NULL;
}

/*
 * Installs the filter for the caller and its later children. SPEC_ALLOW avoids the speculation
 * mitigations that seccomp would turn on, which slow the CPU.
 */
void stand_in_start(void)
{
	struct sock_filter steps[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_ioctl, 0, 4),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, COMMAND),
		BPF_STMT(BPF_ALU | BPF_AND | BPF_K, _IOC_TYPEMASK << _IOC_TYPESHIFT),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, MONSYNC_IOC_TYPE << _IOC_TYPESHIFT, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	struct sock_fprog filter = { sizeof(steps) / sizeof(*steps), steps };
	pthread_t server;

	check(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	listener = (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
				SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_SPEC_ALLOW,
				&filter);
	check(listener >= 0 && !pthread_create(&server, NULL, serve, NULL));
}

static uint32_t wake(uint32_t *word, uint32_t count)
{
	return (uint32_t)syscall(SYS_futex, word, FUTEX_WAKE, count < INT_MAX ? count : INT_MAX);
}

/* The futex is the half of the word that has the round's number. */
static int barrier_call(unsigned int cmd, const struct monsync_ioc_round *args)
{
	uint32_t *round = (uint32_t *)&its_page->word + (__BYTE_ORDER__ != __ORDER_BIG_ENDIAN__);

	if (cmd == MONSYNC_IOC_WAKE_PARTIES)
		wake(round, INT_MAX);
	while (cmd == MONSYNC_IOC_AWAIT_ROUND && __atomic_load_n(round, __ATOMIC_ACQUIRE) == args->round)
		syscall(SYS_futex, round, FUTEX_WAIT, args->round, NULL);
	return 0;
}

/* As the module would, this cancels a writer's claim. The workload then repeats its call. */
int __wrap_monsync_call(struct monsync *obj, unsigned int cmd, uintptr_t arg)
{
	__u64 *word = (__u64 *)its_page, value;

	if (options.stand_in && info.kind == MONSYNC_BARRIER && cmd != MONSYNC_IOC_JOIN)
		return barrier_call(cmd, (void *)arg);
	if (!options.stand_in || cmd != MONSYNC_IOC_ACQUIRE)
		return __real_monsync_call(obj, cmd, arg);
	if (info.kind == MONSYNC_SET)
		word += ANNEX_OFFSET / sizeof(*word) + ((struct monsync_ioc_acquire *)arg)->count;
	value = __atomic_load_n(word, __ATOMIC_RELAXED);
	if (value & MONSYNC_WORD_CLAIM)
		__sync_bool_compare_and_swap(word, value, value & MONSYNC_WORD_HINTS);
	sched_yield();
	return -EAGAIN;
}

/* The first field of struct monsync is the pointer to its page. */
static uint32_t *eventcount_of(struct monsync *obj, unsigned int event)
{
	return &(*(struct monsync_page **)obj)->eventcounts[event];
}

/*
 * Unlike the module, this cannot count the sleepers. When a wake finds fewer than it asked for, it
 * clears WANTED and then wakes everybody, in case a thread went to sleep in between.
 */
void __wrap_monsync_event_notify(struct monsync *obj, unsigned int event, uint32_t count)
{
	uint32_t *word = eventcount_of(obj, event), old;

	if (!options.stand_in)
		return __real_monsync_event_notify(obj, event, count);
	old = __atomic_add_fetch(word, MONSYNC_EVENT_STEP, __ATOMIC_SEQ_CST);
	if (wake(word, count) < count && old & MONSYNC_EVENT_WANTED &&
	    __sync_bool_compare_and_swap(word, old, old + MONSYNC_EVENT_STEP - MONSYNC_EVENT_WANTED))
		wake(word, INT_MAX);
}

int __wrap_monsync_event_wait(struct monsync *obj, struct monsync_ioc_event_wait *args)
{
	if (!options.stand_in)
		return __real_monsync_event_wait(obj, args);
	syscall(SYS_futex, eventcount_of(obj, args->event), FUTEX_WAIT, args->ticket, NULL);
	return 0;
}

void *__wrap_monsync_map_counters(struct monsync *obj)
{
	void *page;

	if (!options.stand_in)
		return __real_monsync_map_counters(obj);
	page = mmap(NULL, MONSYNC_NR_COUNTERS * sizeof(struct monsync_counter), PROT_READ | PROT_WRITE,
		    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	check(page != MAP_FAILED);
	return page;
}
