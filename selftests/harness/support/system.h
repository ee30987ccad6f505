/* SPDX-License-Identifier: MIT */
/* Named objects without the library, other users, and the kernel's own files. */
#ifndef SUPPORT_SYSTEM_H
#define SUPPORT_SYSTEM_H

#include <errno.h>
#include <sys/types.h>
#include <unistd.h>

#include "puppet.h"

#define PAGE getpagesize()

#define MAX_OBJECTS	"/sys/module/monsync/parameters/max_objects"
#define MAX_DATA	"/sys/module/monsync/parameters/max_data"

/* Users that no machine is likely to have. Each has a group of the same number. */
enum { ROOT = 0, ALICE = 61001, BOB };

/* The result of a libc call, with a negative errno for -1. */
#define or_errno(call) ({ long result_ = (long)(call); result_ == -1 ? -errno : result_; })

/* One of several names that are this process's own, and the path of a node. Never freed. */
const char *tagged_name(const char *tag);
const char *node_path(const char *name);

/* Opened once, as root, so that other users can create with no change to its mode. */
int control_fd(void);

/* Each gives the ioctl's result. A NULL @name makes an anonymous object. */
int raw_create(const char *name, struct monsync_ioc_create args);
int raw_unlink(const char *name);

#define RAW_CREATE(name, which, ...) \
	raw_create(name, (struct monsync_ioc_create){ .kind = MONSYNC_KIND_##which, __VA_ARGS__ })

/* Opens a path and closes it again; gives 0 or a negative errno. */
int try_open(const char *path, int flags);

struct monsync *adopt_fd(int fd);
void *map_object(int fd, size_t size, off_t offset);
void allow_descriptors(unsigned int count);

/* Acts as @user, with no capabilities unless that is ROOT. There is always a way back. */
void act_as(uid_t user);

/* Of those that it could have, the caller uses only the capabilities in this mask. */
void use_capabilities(uint32_t wanted);

/* Mounts that the caller makes from now on are its own. */
void leave_mount_namespace(void);

/* @p becomes user 0 of a new user namespace that ALICE owns, and in which BOB is user 1. */
void enter_alices_namespace(struct puppet *p);

__attribute__((format(printf, 2, 3))) void write_text(const char *path, const char *format, ...);
unsigned long long read_number(const char *path);

/* All of a file, until the next call. */
__attribute__((format(printf, 1, 2))) const char *text_of(const char *path_format, ...);

/* The module's part of a descriptor's fdinfo, likewise. */
const char *fdinfo_of(int fd);

bool is_readable(int fd, int timeout_ms);

/* A trace buffer of the test's own, at TRACERS "name", with @events enabled. */
#define TRACERS "/sys/kernel/tracing/instances/"
void tracer_start(const char *tracer, const char *events);
void tracer_stop(const char *tracer);

#endif
