// SPDX-License-Identifier: MIT
/* From a descriptor to a handle, and back. */
#undef _FILE_OFFSET_BITS
#define _FILE_OFFSET_BITS 64

#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "lines.h"

#define SERIAL_TOP (UINT64_C(1) << 63)	/* so that no serial is 0 */

/* Each copy of the library counts from a random start, so that two copies' serials do not collide. */
uint64_t monsync_new_serial(void)
{
	static _Alignas(8) uint64_t last;
	uint64_t start = 0, unset = 0;

	if (!READ_ONCE(last)) {
		monsync_syscall(SYS_getrandom, (long)&start, sizeof(start), GRND_NONBLOCK);
		start ^= monsync_after_ms(0) << 20 ^ (uintptr_t)&last;
		__atomic_compare_exchange_n(&last, &unset, start * SERIAL_STEP, false,
					    __ATOMIC_RELAXED, __ATOMIC_RELAXED);
	}
	return __atomic_add_fetch(&last, SERIAL_STEP, __ATOMIC_RELAXED) | SERIAL_TOP;
}

static int map(void **out, int fd, uint64_t size, bool writable, uint64_t offset)
{
	void *address;

	if (!size)
		return 0;
	if (size != (size_t)size)
		return -ENOMEM;
	address = mmap(NULL, (size_t)size, PROT_READ | (writable ? PROT_WRITE : 0), MAP_SHARED, fd,
		       (off_t)offset);
	if (address == MAP_FAILED)
		return -errno;
	*out = address;
	return 0;
}

static uint64_t logs_size(const struct monsync *set)
{
	return set->count * MONSYNC_LOG_STRIDE(set->undo_size);
}

static void destroy(struct monsync *obj)
{
	if (obj->page)
		munmap(obj->page, sizeof(*obj->page));
	if (obj->data)
		munmap(obj->data, obj->data_size);
	if (obj->annex)
		munmap(obj->annex, obj->annex_size);
	if (obj->logs)
		munmap(obj->logs, (size_t)logs_size(obj));
	if (obj->lines)
		munmap(obj->lines, LINES_SIZE);
	free(obj);
}

static uint32_t path_of(const struct monsync_ioc_info *info, int mode)
{
	if (mode != O_RDWR)
		return PATH_NONE;
	return monsync_is_sanitized() ? PATH_SANITIZED : info->kind;
}

static uint32_t ops_of(const struct monsync_ioc_info *info)
{
	if (info->kind == MONSYNC_MONITOR || info->flags & MONSYNC_MONITORS)
		return 1U << MONSYNC_ENTER;
	if (info->kind == MONSYNC_SEM || info->flags & MONSYNC_SEMAPHORES)
		return 1U << MONSYNC_DOWN | 1U << MONSYNC_BORROW;
	return info->kind == MONSYNC_RWLOCK || info->kind == MONSYNC_SET ? 1U << MONSYNC_READ | 1U << MONSYNC_WRITE : 0;
}

/* A read-only handle maps the annex only for a queue with slots, which it needs for inspection. */
static uint64_t annex_size(const struct monsync *obj, const struct monsync_ioc_info *info)
{
	if (info->kind == MONSYNC_SLOTS)
		return MONSYNC_SLOTS_ANNEX(info->count);
	if (obj->path == PATH_NONE)
		return 0;
	if (info->kind == MONSYNC_SET)
		return info->count * sizeof(__u64) * (info->undo_size ? 2 : 1);
	return info->undo_size ? MONSYNC_UNDO_HEADER + info->undo_size : 0;
}

static int map_logs(struct monsync *obj, const struct monsync_ioc_info *info)
{
	uint64_t page = (uint64_t)getpagesize();

	if (obj->kind != MONSYNC_SET || !has_log(obj) || obj->path == PATH_NONE)
		return 0;
	return map(&obj->logs, obj->fd, logs_size(obj), true, MONSYNC_MAP_DATA + (info->data_size + page - 1) / page * page);
}

/* Every handle maps the page, even a read-only one, because the page shows when the handle is revoked. */
static int map_object(struct monsync *obj, const struct monsync_ioc_info *info, int mode)
{
	uint64_t size = annex_size(obj, info);
	void *page = NULL;
	int err;

	err = map(&page, obj->fd, sizeof(*obj->page), obj->path != PATH_NONE, MONSYNC_MAP_PAGE);
	obj->page = page;
	obj->annex_size = (size_t)size;
	return err ?: map(&obj->annex, obj->fd, size, mode == O_RDWR, info->annex_offset) ?: map_logs(obj, info) ?:
	       map(&obj->data, obj->fd, info->data_size, mode == O_RDWR, MONSYNC_MAP_DATA);
}

static int handle_new(struct monsync **out, int fd, const struct monsync_ioc_info *info)
{
	int mode = fcntl(fd, F_GETFL) & O_ACCMODE;
	uint32_t path = path_of(info, mode);
	struct monsync *obj;
	int err;

	if (mode == O_WRONLY)
		return -EBADF;
	if (info->undo_size != (size_t)info->undo_size)
		return -ENOMEM;
	obj = malloc(sizeof(*obj));
	if (!obj)
		return -ENOMEM;
	*obj = (struct monsync){
		.serial = monsync_new_serial(),
		.max = path == MONSYNC_SEM ? info->max : 0,
		.kind = info->kind,
		.flags = info->flags,
		.fd = fd,
		.data_size = (size_t)info->data_size,
		.slow_flags = info->undo_size ? SLOW_UNDO_LOG : 0,
		.count = info->kind != MONSYNC_SLOTS && !(info->flags & OTHER_SETS) ? info->count : 0,
		.nr_words = info->kind == MONSYNC_SET ? info->count : 0,
		.undo_size = (size_t)info->undo_size,
		.path = path,
		.fast_ops = path == info->kind ? ops_of(info) : 0,
		.id = info->id,
	};
	err = map_object(obj, info, mode);
	if (err) {
		destroy(obj);
		return err;
	}
	monsync_register_fd(obj);
	*out = obj;
	return 0;
}

int monsync_describe_fd(int fd, struct monsync_ioc_info *info)
{
	int err = monsync_ioctl(fd, MONSYNC_IOC_INFO, (uintptr_t)info);

	if (err == -EBADF || err == -EFAULT)
		return err;
	if (err || !info->kind)
		return monsync_invalid("the descriptor is not that of a monsync object");
	return info->page_version == MONSYNC_LAYOUT && info->kind <= MONSYNC_BARRIER ? 0 : -EPROTO;
}

int monsync_from_fd(struct monsync **out, int given)
{
	struct monsync_ioc_info info = { 0 };
	int saved = errno;
	int err, fd;

	err = out ? monsync_describe_fd(given, &info) : monsync_null_argument();
	if (err)
		return err;
	fd = monsync_dup_off_stdio(given);
	if (fd < 0)
		return fd;
	err = handle_new(out, fd, &info);
	if (fd != given)
		monsync_syscall(SYS_close, err ? fd : given, 0, 0);
	errno = saved;
	return err;
}

void *monsync_data(struct monsync *obj, size_t *size)
{
	if (size)
		*size = obj->data_size;
	return obj->data;
}

void monsync_close(struct monsync *obj)
{
	int saved = errno;
	int fd;

	if (!obj)
		return;
	monsync_note_release(obj);
	fd = monsync_owns_fd(obj) ? obj->fd : -1;
	if (fd >= 0)
		monsync_unregister_fd(obj);
	destroy(obj);
	if (fd >= 0)
		monsync_syscall(SYS_close, fd, 0, 0);
	errno = saved;
}
