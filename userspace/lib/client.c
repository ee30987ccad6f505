// SPDX-License-Identifier: MIT
/*
 * Each thread's clients, in a hash table with linear probing. The key is the descriptor, so the
 * client of a closed handle is replaced by that of the next handle with the same descriptor. The
 * table is only a cache of what JOIN says.
 *
 * The kernel zeroes the table in a child, however the child was forked. So a child never uses its
 * parent's ids and lines, and the fast paths need not check for a fork.
 */
#include <pthread.h>
#include <sys/mman.h>

#include "lines.h"

#define FIRST_SLOTS (4096 / sizeof(struct client))

/* A thread starts with a table of one slot, which stays free. */
static struct client empty_table;

__thread fast_tls struct client_table monsync_clients = { (char *)&empty_table, 0 };

static __thread fast_tls size_t slots_used;

static pthread_key_t table_key;
static bool have_key;

static size_t nr_slots(const struct client_table *table)
{
	return table->mask / sizeof(struct client) + 1;
}

static void unmap_table(struct client_table table)
{
	if (table.mask)
		munmap(table.base, nr_slots(&table) * sizeof(struct client));
}

/* Keeps the promise that JOIN has made. One handle that is still open is enough for all. */
static void report_thread_end(void)
{
	for (size_t i = 0; i < nr_slots(&monsync_clients); i++) {
		const struct client *me = client_slot(i);

		if (me->tag && monsync_fd_may_be_open(me->fd, me->tag - me->tag % SERIAL_STEP) &&
		    !monsync_ioctl(me->fd, MONSYNC_IOC_THREAD_ENDS, 0))
			return;
	}
}

/* Unmaps last, so that a thread in munmap() has no more of this library's code to run if it is unloaded. */
static void free_table(void)
{
	struct client_table old = monsync_clients;

	monsync_note_thread_end();
	monsync_clients = (struct client_table){ (char *)&empty_table, 0 };
	slots_used = 0;
	unmap_table(old);
}

static void end_thread(void *base __attribute__((unused)))
{
	report_thread_end();
	free_table();
}

static void make_key(void)
{
	WRITE_ONCE(have_key, !pthread_key_create(&table_key, end_thread));
}

/*
 * After dlclose(), a thread that ends must not call end_thread(). Other threads' tables are not
 * freed, because exit() also runs this destructor while those threads are still running.
 */
static __attribute__((destructor(101))) void unload(void)
{
	if (!__atomic_exchange_n(&have_key, false, __ATOMIC_RELAXED))
		return;
	pthread_key_delete(table_key);
	free_table();
}

static char *map_table(size_t size)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	void *base;

	pthread_once(&once, make_key);
	if (!READ_ONCE(have_key))
		return NULL;
	base = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (base == MAP_FAILED)
		return NULL;
	if (madvise(base, size, MADV_WIPEONFORK) || pthread_setspecific(table_key, base)) {
		munmap(base, size);
		return NULL;
	}
	return base;
}

/* The slot that has @fd, or else the free one where it would go. */
static struct client *find_slot(int fd)
{
	size_t number = (unsigned int)fd;

	while (client_slot(number)->tag && client_slot(number)->fd != fd)
		number++;
	return client_slot(number);
}

static bool grow_table(void)
{
	struct client_table old = monsync_clients;
	size_t slots = old.mask ? 2 * nr_slots(&old) : FIRST_SLOTS;
	const struct client *clients = (struct client *)old.base;
	int saved = errno;
	char *base = map_table(slots * sizeof(struct client));

	errno = saved;
	if (!base)
		return false;
	monsync_clients = (struct client_table){ base, (slots - 1) * sizeof(struct client) };
	slots_used = 0;
	for (size_t i = 0; i < nr_slots(&old); i++) {
		if (clients[i].tag) {
			*find_slot(clients[i].fd) = clients[i];
			slots_used++;
		}
	}
	unmap_table(old);
	return true;
}

/* The table stays at most half full. Returns NULL if it cannot grow. */
static struct client *slot_for(int fd)
{
	if (find_slot(fd)->tag)
		return find_slot(fd);
	if (slots_used >= nr_slots(&monsync_clients) / 2 && !grow_table())
		return NULL;
	slots_used++;
	return find_slot(fd);
}

static uint64_t mark_of(const struct monsync *obj, const struct monsync_ioc_join *join)
{
	if (obj->kind == MONSYNC_SEM || obj->flags & MONSYNC_SEMAPHORES)
		return join->line;
	return join->id | (obj->kind == MONSYNC_SET ? (uint64_t)join->line << MONSYNC_HINT_SHIFT : 0);
}

static slow_path const struct client *add_client(struct monsync *obj, int fd)
{
	static __thread fast_tls struct client uncached;
	struct monsync_ioc_join join;
	struct client me = { .tag = obj->serial + obj->path, .line = &monsync_no_line, .fd = fd }, *slot;

	if (monsync_call(obj, MONSYNC_IOC_JOIN, (uintptr_t)&join))
		return NULL;
	me.mark = mark_of(obj, &join);
	WRITE_ONCE(obj->lines_offset, join.lines_offset);
	if (join.line) {
		me.line = line_at(obj, join.line);
		me.hint = (uint32_t)(MONSYNC_HINT_OF(join.line) >> MONSYNC_HINT_SHIFT);
	}
	slot = slot_for(fd);
	/* With no table, the thread repeats the JOIN on every call, and no destructor will report its end. */
	if (!slot) {
		monsync_ioctl(fd, MONSYNC_IOC_THREAD_ENDS, 0);
		slot = &uncached;
	}
	*slot = me;
	return slot;
}

const struct client *monsync_join(struct monsync *obj, unsigned int path)
{
	int fd = READ_ONCE(obj->fd);
	const struct client *me;

	if (obj->path != path || path == PATH_NONE)
		return NULL;
	me = find_slot(fd);
	return is_client(me, obj, path) ? me : add_client(obj, fd);
}
