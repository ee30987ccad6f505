// SPDX-License-Identifier: MIT
/*
 * Each thread's table of members, indexed by descriptor.
 *
 * The kernel zeroes it in a child, however that was forked. So a child never
 * goes by its parent's names, and the fast paths need no check for it.
 */
#include <pthread.h>
#include <sys/mman.h>

#include "internal.h"

#define FIRST_SIZE 4096

__thread fast_tls struct member_table monsync_members;

static pthread_key_t table_key;
static bool have_key;

static bool has_nested_holds(void)
{
	for (size_t at = 0; at < monsync_members.size; at += sizeof(struct member))
		if (((struct member *)(monsync_members.base + at))->nested)
			return true;
	return false;
}

/* Another key's destructor may yet release nested holds, so give those a round. */
static void free_table(void *round)
{
	if (round != &table_key && has_nested_holds() &&
	    !pthread_setspecific(table_key, &table_key))
		return;
	munmap(monsync_members.base, monsync_members.size);
	monsync_members = (struct member_table){ 0 };
}

static void make_key(void)
{
	have_key = !pthread_key_create(&table_key, free_table);
}

static void *map_table(size_t size)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	void *base;

	pthread_once(&once, make_key);
	if (!have_key)
		return MAP_FAILED;
	base = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (base != MAP_FAILED &&
	    (madvise(base, size, MADV_WIPEONFORK) || pthread_setspecific(table_key, base))) {
		munmap(base, size);
		return MAP_FAILED;
	}
	return base;
}

static bool grow_table(size_t offset)
{
	struct member_table *table = &monsync_members;
	size_t size = FIRST_SIZE;
	int saved = errno;
	void *base;

	while (size <= offset)
		size *= 2;
	base = table->size ? mremap(table->base, table->size, size, MREMAP_MAYMOVE) :
			     map_table(size);
	errno = saved;
	if (base == MAP_FAILED)
		return false;
	*table = (struct member_table){ base, size };
	return true;
}

struct member *monsync_join(struct monsync *obj, enum monsync_kind kind)
{
	struct member *me = member_of(obj, kind);
	size_t offset = obj->offset[kind];
	struct monsync_ioc_join join;

	/* One who found all seats taken asks again when there is one to spare. */
	if (me && (me->seat || !__atomic_load_n(&obj->page->spare_seats, __ATOMIC_RELAXED)))
		return me;
	if (offset == SIZE_MAX || (offset >= monsync_members.size && !grow_table(offset)))
		return NULL;
	if (monsync_ioctl(obj->fd, MONSYNC_IOC_JOIN, (uintptr_t)&join))
		return me;

	if (!me) {
		me = (struct member *)(monsync_members.base + offset);
		*me = (struct member){ .serial = obj->serial, .id = join.id };
	}
	me->seat = join.seat;
	return me;
}
