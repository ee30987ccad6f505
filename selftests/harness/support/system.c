// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <poll.h>
#include <sched.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "objects.h"
#include "system.h"

const char *tagged_name(const char *tag)
{
	char *name;

	must(asprintf(&name, "%s-%s", own_name(), tag) > 0);
	return name;
}

const char *node_path(const char *name)
{
	char *path;

	must(asprintf(&path, MONSYNC_DIRECTORY "/%s", name) > 0);
	return path;
}

int control_fd(void)
{
	static int fd = -1;

	if (fd < 0)
		fd = open(MONSYNC_CONTROL, O_RDWR | O_CLOEXEC);
	must(fd >= 0);
	return fd;
}

int raw_create(const char *name, struct monsync_ioc_create args)
{
	snprintf(args.name, sizeof(args.name), "%s", name ?: "");
	return raw_ioctl(control_fd(), MONSYNC_IOC_CREATE, (uintptr_t)&args);
}

int raw_unlink(const char *name)
{
	struct monsync_ioc_unlink args = { 0 };

	snprintf(args.name, sizeof(args.name), "%s", name);
	return raw_ioctl(control_fd(), MONSYNC_IOC_UNLINK, (uintptr_t)&args);
}

int try_open(const char *path, int flags)
{
	int fd = open(path, flags);

	return fd < 0 ? -errno : close(fd);
}

struct monsync *adopt_fd(int fd)
{
	struct monsync *obj;

	must(monsync_from_fd(&obj, fd) == 0);
	return obj;
}

void *map_object(int fd, size_t size, off_t offset)
{
	void *address = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, offset);

	must(address != MAP_FAILED);
	return address;
}

void allow_descriptors(unsigned int count)
{
	struct rlimit limit = { count + 64, count + 64 };

	must(!setrlimit(RLIMIT_NOFILE, &limit));
}

void act_as(uid_t user)
{
	must(!setresuid(ROOT, ROOT, ROOT) && !setgroups(0, NULL));
	control_fd();
	must(!setresgid(user, user, ROOT) && !setresuid(user, user, ROOT));
}

void use_capabilities(uint32_t wanted)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct data[_LINUX_CAPABILITY_U32S_3];

	must(!syscall(SYS_capget, &header, data));
	data[0].effective = data[0].permitted & wanted;
	must(!syscall(SYS_capset, &header, data));
}

void leave_mount_namespace(void)
{
	must(!unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
}

static int make_namespace(const struct call *call __attribute__((unused)))
{
	act_as(ALICE);
	return or_errno(unshare(CLONE_NEWUSER));
}

void enter_alices_namespace(struct puppet *p)
{
	char path[64];

	must(DO(p, FUNCTION, .function = make_namespace) == 0);
	for (const char *id = "ug"; *id; id++) {
		snprintf(path, sizeof(path), "/proc/%d/%cid_map", p->pid, *id);
		write_text(path, "0 %d 2", ALICE);
	}
}

void write_text(const char *path, const char *format, ...)
{
	FILE *file = fopen(path, "w");
	va_list args;

	if (!file)
		give_up(__FILE__, __LINE__, path);
	va_start(args, format);
	vfprintf(file, format, args);
	va_end(args);
	if (fclose(file))
		give_up(__FILE__, __LINE__, path);
}

unsigned long long read_number(const char *path)
{
	FILE *file = fopen(path, "r");
	unsigned long long number;

	if (!file || fscanf(file, "%llu", &number) != 1)
		give_up(__FILE__, __LINE__, path);
	fclose(file);
	return number;
}

const char *text_of(const char *path_format, ...)
{
	static char text[1 << 16];
	char path[256];
	va_list args;
	FILE *file;

	va_start(args, path_format);
	vsnprintf(path, sizeof(path), path_format, args);
	va_end(args);
	file = fopen(path, "re");
	if (!file)
		give_up(__FILE__, __LINE__, path);
	text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
	fclose(file);
	return text;
}

const char *fdinfo_of(int fd)
{
	return strstr(text_of("/proc/self/fdinfo/%d", fd), "monsync-") ?: "";
}

bool is_readable(int fd, int timeout_ms)
{
	must(fd >= 0);
	return poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, timeout_ms) == 1;
}

void tracer_start(const char *tracer, const char *events)
{
	char path[256];

	must(!mkdir(tracer, 0700));
	snprintf(path, sizeof(path), "%s/events/%s/enable", tracer, events);
	write_text(path, "1");
}

void tracer_stop(const char *tracer)
{
	must(!rmdir(tracer));
}
