// SPDX-License-Identifier: MIT
/* From a descriptor to a handle, and back. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "internal.h"

/* Writable, because a compare-and-swap that fails may still store. */
static struct monsync_page closed_page = { .word = MONSYNC_WORD_CLOSED };

static int map(void **out, int fd, size_t size, int protection, off_t offset)
{
	void *address = mmap(NULL, size, protection, MAP_SHARED, fd, offset);

	if (address == MAP_FAILED)
		return -errno;
	*out = address;
	return 0;
}

static void unmap(struct monsync *obj)
{
	if (obj->page != &closed_page)
		munmap(obj->page, sizeof(*obj->page));
	if (obj->data)
		munmap(obj->data, obj->data_size);
}

/* With no use of the page, every call goes to the module. */
static int map_object(struct monsync *obj, const struct monsync_ioc_info *info)
{
	int mode = fcntl(obj->fd, F_GETFL) & O_ACCMODE;
	void *page = NULL;
	int err;

	if (mode == O_WRONLY)
		return -EBADF;
	if (mode == O_RDWR && info->page_version == MONSYNC_PAGE_VERSION &&
	    info->kind <= MONSYNC_RWLOCK) {
		err = map(&page, obj->fd, sizeof(*obj->page), PROT_READ | PROT_WRITE,
			  MONSYNC_MAP_PAGE);
		if (err)
			return err;
		obj->page = page;
		if ((size_t)obj->fd < SIZE_MAX / 4 / sizeof(struct member))
			obj->offset[info->kind] = (size_t)obj->fd * sizeof(struct member);
	}
	if (obj->data_size != info->data_size)
		return -ENOMEM;
	if (!obj->data_size)
		return 0;
	return map(&obj->data, obj->fd, obj->data_size,
		   mode == O_RDWR ? PROT_READ | PROT_WRITE : PROT_READ, MONSYNC_MAP_DATA);
}

static int handle_new(struct monsync **out, int fd, const struct monsync_ioc_info *info)
{
	static _Alignas(8) uint64_t last_serial;
	struct monsync *obj = malloc(sizeof(*obj));
	int err;

	if (!obj)
		return -ENOMEM;
	*obj = (struct monsync){
		.page = &closed_page,
		.offset = { SIZE_MAX, SIZE_MAX, SIZE_MAX, SIZE_MAX },
		.serial = __atomic_add_fetch(&last_serial, 1, __ATOMIC_RELAXED),
		.max = info->max,
		.kind = info->kind,
		.flags = info->flags,
		.fd = fd,
		.data_size = (size_t)info->data_size,
	};
	err = map_object(obj, info);
	if (err) {
		unmap(obj);
		free(obj);
		return err;
	}
	*out = obj;
	return 0;
}

int monsync_from_fd(struct monsync **out, int fd)
{
	struct monsync_ioc_info info = { 0 };
	int saved = errno;
	int err;

	if (!out)
		return -EINVAL;
	err = monsync_ioctl(fd, MONSYNC_IOC_INFO, (uintptr_t)&info);
	if (err || !info.kind)
		return err == -EBADF || err == -EFAULT ? err : -EINVAL;
	err = handle_new(out, fd, &info);
	errno = saved;
	return err;
}

int monsync_fd(const struct monsync *obj)
{
	return obj->fd;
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

	if (!obj)
		return;
	unmap(obj);
	monsync_syscall(SYS_close, obj->fd, 0, 0);
	free(obj);
	errno = saved;
}
