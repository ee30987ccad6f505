// SPDX-License-Identifier: MIT
/* Names: opening, creating and unlinking. */
#include <fcntl.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "internal.h"

#define PREFIX MONSYNC_DIRECTORY "/"

static const char *bare_name(const char *name)
{
	return strncmp(name, PREFIX, strlen(PREFIX)) ? name + (name[0] == '/') : name + strlen(PREFIX);
}

const char *monsync_name_fault(const char *given)
{
	const char *name = bare_name(given ?: "");

	if (!*name)
		return "a name must have at least one character";
	if (strchr(name, '/'))
		return "a name may have only A-Z a-z 0-9 . _ - and no '/': it is not the path of a file";
	if (name[strspn(name, MONSYNC_NAME_CHARS)])
		return "a name may have only A-Z a-z 0-9 . _ -";
	if (strlen(name) > MONSYNC_NAME_LEN)
		return "a name may have at most 128 characters";
	if (*name == '.')
		return "a name must not start with a dot";
	return strcmp(name, "control") ? NULL : "the name 'control' is reserved";
}

static int parse_name(char out[MONSYNC_NAME_SIZE], const char *name)
{
	const char *fault = monsync_name_fault(name);

	if (fault)
		return monsync_invalid(fault);
	memset(out, 0, MONSYNC_NAME_SIZE);
	memcpy(out, bare_name(name), strlen(bare_name(name)));
	return 0;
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

	if (fd == -EACCES)
		return monsync_fail(fd, "permission denied: only root and the group monsync may do this");
	if (fd < 0)
		return fd == -ENOENT ? -ENODEV : fd;
	ret = monsync_ioctl(fd, cmd, (uintptr_t)args);
	monsync_syscall(SYS_close, fd, 0, 0);
	if (ret == -EACCES)
		return monsync_fail(ret, "a security policy, such as AppArmor's, denies access to the object's node");
	return ret == -ENOSPC ? monsync_fail(ret, "past the user's limit on objects or data") : ret;
}

static int open_existing(const char *name, int mode)
{
	int fd = open_node(name, mode);

	return fd == -ENOENT && !node_exists("control") ? -ENODEV : fd;
}

/*
 * Other processes can create and unlink the name between the open and the create, so retry until
 * one of the two works. If the same object makes the create fail twice, its node is not visible
 * here, as in a container that has only the control node.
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

static int check_match(int fd, const struct monsync_ioc_create *args, bool creates)
{
	struct monsync_ioc_info info = { 0 };
	int err = monsync_describe_fd(fd, &info);
	const char *fault = err ? NULL : monsync_match_fault(&info, args, creates);

	return fault ? monsync_fail(-EPROTOTYPE, fault) : err;
}

/* Closes a descriptor that was never used. If the object has had no other user, it is unlinked too. */
static int discard(int fd, int err)
{
	monsync_discard_fd(fd);
	monsync_syscall(SYS_close, fd, 0, 0);
	return err;
}

/* Bypasses monsync_syscall(), so that monsync_explain() still reports the open's own error. */
void monsync_discard_fd(int fd)
{
	int saved = errno;

	syscall(SYS_ioctl, fd, MONSYNC_IOC_DISCARD, 0);
	errno = saved;
}

/* Turns @fd into a handle, or closes it on failure. A negative @fd is returned as the error. */
static int adopt(struct monsync **out, int fd)
{
	int err = fd < 0 ? fd : monsync_from_fd(out, fd);

	return err && fd >= 0 ? discard(fd, err) : err;
}

/* As adopt(), for the descriptor of a node. With MONSYNC_ANY_THREAD, a reopened descriptor replaces it. */
static int adopt_node(struct monsync **out, int fd, unsigned int flags)
{
	int second;

	if (fd < 0 || !(flags & MONSYNC_ANY_THREAD))
		return adopt(out, fd);
	second = monsync_ioctl(fd, MONSYNC_IOC_REOPEN, MONSYNC_F_ANY_THREAD);
	return discard(fd, second == -EINVAL ? monsync_invalid(NOT_FOR_ANY_THREAD) : adopt(out, second));
}

int monsync_open_object(struct monsync **out, enum monsync_kind kind, const char *name,
			unsigned int flags, const struct monsync_attr *given)
{
	const struct monsync_attr attr = given ? *given : (struct monsync_attr){ 0 };
	struct monsync_ioc_create args = {
		.kind = kind,
		.flags = flags & (POLICIES | MONSYNC_TEMPORARY | MONSYNC_POPULATE),
		.mode = attr.mode,
		.value = attr.value,
		.max = attr.max,
		.data_size = attr.data_size,
		.undo_size = attr.undo_size,
		.count = attr.count,
		.message_size = (uint32_t)attr.message_size,
	};
	const char *fault = monsync_attr_fault(kind, flags, &attr, flags & MONSYNC_CREATE || !name);
	int fd, err;

	if (!out)
		return monsync_null_argument();
	if (name && parse_name(args.name, name))
		return -EINVAL;
	if (fault)
		return monsync_invalid(fault);
	if (name && flags & (OTHER_SETS | MONSYNC_UNBOUNDED))
		return monsync_invalid("an unbounded queue, or a set of monitors or semaphores, cannot have a name");
	if (attr.message_size > MONSYNC_MESSAGE_MAX)
		return monsync_fail(-ENOSPC, "the message_size must be less than 2 GiB");
	fd = get_descriptor(&args, flags);
	if (fd < 0)
		return fd;
	err = check_match(fd, &args, flags & MONSYNC_CREATE);
	return err ? discard(fd, err) : adopt_node(out, fd, flags);
}

int monsync_monitor_open(struct monsync **out, const char *name, unsigned int flags,
			 const struct monsync_attr *attr)
{
	if (flags & MONSYNC_QUEUE)
		return monsync_invalid(QUEUE_IS_ONLY_REPORTED);
	return monsync_open_object(out, MONSYNC_MONITOR, name, flags, attr);
}

int monsync_sem_open(struct monsync **out, const char *name, unsigned int flags,
		     const struct monsync_attr *attr)
{
	return monsync_open_object(out, MONSYNC_SEM, name, flags, attr);
}

int monsync_rwlock_open(struct monsync **out, const char *name, unsigned int flags,
			const struct monsync_attr *attr)
{
	return monsync_open_object(out, MONSYNC_RWLOCK, name, flags, attr);
}

int monsync_set_open(struct monsync **out, const char *name, unsigned int flags,
		     const struct monsync_attr *attr)
{
	return monsync_open_object(out, MONSYNC_SET, name, flags, attr);
}

int monsync_barrier_open(struct monsync **out, const char *name, unsigned int flags,
			 const struct monsync_attr *attr)
{
	return monsync_open_object(out, MONSYNC_BARRIER, name, flags, attr);
}

int monsync_open(struct monsync **out, const char *name, unsigned int flags)
{
	char bare[MONSYNC_NAME_SIZE];

	if (!out)
		return monsync_null_argument();
	if (flags && flags != MONSYNC_READ_ONLY && flags != MONSYNC_ANY_THREAD)
		return monsync_invalid("the flags must be 0, MONSYNC_READ_ONLY or MONSYNC_ANY_THREAD");
	return parse_name(bare, name) ?:
	       adopt_node(out, open_existing(bare, flags & MONSYNC_READ_ONLY ? O_RDONLY : O_RDWR), flags);
}

int monsync_reopen(struct monsync **out, struct monsync *obj, unsigned int flags)
{
	if (!out)
		return monsync_null_argument();
	if (flags & ~MONSYNC_ANY_THREAD)
		return monsync_invalid("the flags must be 0 or MONSYNC_ANY_THREAD");
	return adopt(out, monsync_call(obj, MONSYNC_IOC_REOPEN, flags));
}

static int remove_name(unsigned int cmd, const char *name)
{
	struct monsync_ioc_unlink args;

	return parse_name(args.name, name) ?: control(cmd, &args);
}

int monsync_unlink(const char *name)
{
	return remove_name(MONSYNC_IOC_UNLINK, name);
}

int monsync_unlink_idle(const char *name)
{
	return remove_name(MONSYNC_IOC_UNLINK_IDLE, name);
}
