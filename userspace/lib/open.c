// SPDX-License-Identifier: MIT
/* Names: opening, creating and unlinking. */
#include <fcntl.h>
#include <string.h>
#include <sys/syscall.h>

#include "internal.h"

#define PREFIX		MONSYNC_DIRECTORY "/"
#define ORDERS		(MONSYNC_FIFO | MONSYNC_PREFER_READERS | MONSYNC_PREFER_WRITERS)
#define POLICIES	(ORDERS | MONSYNC_HOARE | MONSYNC_RECURSIVE)

static bool parse_name(char out[MONSYNC_NAME_SIZE], const char *name)
{
	size_t len;

	if (!name)
		return false;
	if (!strncmp(name, PREFIX, strlen(PREFIX)))
		name += strlen(PREFIX);
	else if (name[0] == '/')
		name++;
	len = strspn(name, MONSYNC_NAME_CHARS);
	if (!len || len > MONSYNC_NAME_LEN || name[len] || name[0] == '.' ||
	    !strcmp(name, "control"))
		return false;
	memset(out, 0, MONSYNC_NAME_SIZE);
	memcpy(out, name, len);
	return true;
}

static int open_node(const char *name, int mode)
{
	char path[sizeof(PREFIX) + MONSYNC_NAME_SIZE];
	int fd;

	stpcpy(stpcpy(path, PREFIX), name);
	fd = monsync_syscall(SYS_openat, AT_FDCWD, (long)path, mode | O_CLOEXEC | O_NOCTTY);
	return fd == -ENXIO ? -ENODEV : fd;
}

static bool node_exists(const char *name)
{
	int fd = open_node(name, O_PATH);

	if (fd >= 0)
		monsync_syscall(SYS_close, fd, 0, 0);
	return fd != -ENOENT;
}

static int control(unsigned int cmd, void *args)
{
	int fd = open_node("control", O_RDWR);
	int ret;

	if (fd < 0)
		return fd == -ENOENT ? -ENODEV : fd;
	ret = monsync_ioctl(fd, cmd, (uintptr_t)args);
	monsync_syscall(SYS_close, fd, 0, 0);
	return ret;
}

static int open_existing(const char *name, int mode)
{
	int fd = open_node(name, mode);

	return fd == -ENOENT && !node_exists("control") ? -ENODEV : fd;
}

/*
 * Others can create and unlink between the two steps, so go round until one
 * works. If the same object is in the way twice, its node is out of sight, as
 * in a container that has only the control node.
 */
static int open_or_create(struct monsync_ioc_create *args)
{
	uint64_t seen;
	int fd;

	do {
		seen = args->existing;
		fd = open_node(args->name, O_RDWR);
		if (fd != -ENOENT)
			break;
		fd = control(MONSYNC_IOC_CREATE, args);
	} while (fd == -EEXIST && args->existing != seen);
	return fd;
}

static int get_descriptor(struct monsync_ioc_create *args, unsigned int flags)
{
	int fd;

	if (!args->name[0])
		return control(MONSYNC_IOC_CREATE, args);
	if (!(flags & MONSYNC_CREATE))
		return open_existing(args->name, O_RDWR);
	if (!(flags & MONSYNC_EXCL))
		return open_or_create(args);
	fd = control(MONSYNC_IOC_CREATE, args);
	return fd == -EACCES && node_exists(args->name) ? -EEXIST : fd;
}

/* The module checks these too, but never sees them if the object exists. */
static bool is_valid(enum monsync_kind kind, unsigned int flags, const struct monsync_attr *attr)
{
	static const struct monsync_attr zeroes;
	unsigned int known = MONSYNC_CREATE | MONSYNC_EXCL | MONSYNC_TEMPORARY | MONSYNC_FIFO;
	uint32_t most = kind == MONSYNC_SEM ? MONSYNC_TOKENS_MAX : 0;

	if (kind == MONSYNC_MONITOR)
		known |= MONSYNC_HOARE | MONSYNC_RECURSIVE;
	if (kind == MONSYNC_RWLOCK)
		known |= ORDERS;
	if (flags & ~known || __builtin_popcount(flags & ORDERS) > 1 ||
	    (flags & (MONSYNC_CREATE | MONSYNC_EXCL)) == MONSYNC_EXCL)
		return false;
	if (attr->reserved0 || memcmp(attr->reserved, zeroes.reserved, sizeof(zeroes.reserved)))
		return false;
	return attr->mode <= 0777 && attr->max <= most && attr->value <= (attr->max ?: most);
}

/* What was not given matches anything, unless the caller would have created it so. */
static bool matches(const struct monsync *obj, const struct monsync_ioc_create *args, bool strict)
{
	uint32_t policies = strict ? POLICIES : args->flags & POLICIES;

	if (obj->kind != args->kind || (obj->flags ^ args->flags) & policies)
		return false;
	if (obj->max && (strict || args->max) && obj->max != (args->max ?: MONSYNC_TOKENS_MAX))
		return false;
	return !(strict || args->data_size) || obj->data_size == args->data_size;
}

static int adopt(struct monsync **out, int fd)
{
	int err = fd < 0 ? fd : monsync_from_fd(out, fd);

	if (err && fd >= 0)
		monsync_syscall(SYS_close, fd, 0, 0);
	return err;
}

static int open_kind(struct monsync **out, enum monsync_kind kind, const char *name,
		     unsigned int flags, const struct monsync_attr *given)
{
	const struct monsync_attr attr = given ? *given : (struct monsync_attr){ 0 };
	struct monsync_ioc_create args = {
		.kind = kind,
		.flags = flags & (POLICIES | MONSYNC_TEMPORARY),
		.mode = attr.mode,
		.value = attr.value,
		.max = attr.max,
		.data_size = attr.data_size,
	};
	struct monsync *obj;
	int err;

	if (!out || !is_valid(kind, flags, &attr) || (name && !parse_name(args.name, name)))
		return -EINVAL;
	err = adopt(&obj, get_descriptor(&args, flags));
	if (err)
		return err;
	if (!matches(obj, &args, flags & MONSYNC_CREATE)) {
		monsync_close(obj);
		return -EPROTOTYPE;
	}
	*out = obj;
	return 0;
}

int monsync_monitor_open(struct monsync **out, const char *name, unsigned int flags,
			 const struct monsync_attr *attr)
{
	return open_kind(out, MONSYNC_MONITOR, name, flags, attr);
}

int monsync_sem_open(struct monsync **out, const char *name, unsigned int flags,
		     const struct monsync_attr *attr)
{
	return open_kind(out, MONSYNC_SEM, name, flags, attr);
}

int monsync_rwlock_open(struct monsync **out, const char *name, unsigned int flags,
			const struct monsync_attr *attr)
{
	return open_kind(out, MONSYNC_RWLOCK, name, flags, attr);
}

int monsync_open(struct monsync **out, const char *name, unsigned int flags)
{
	char bare[MONSYNC_NAME_SIZE];

	if (!out || flags & ~MONSYNC_READ_ONLY || !parse_name(bare, name))
		return -EINVAL;
	return adopt(out, open_existing(bare, flags ? O_RDONLY : O_RDWR));
}

int monsync_unlink(const char *name)
{
	struct monsync_ioc_unlink args;

	return parse_name(args.name, name) ? control(MONSYNC_IOC_UNLINK, &args) : -EINVAL;
}
