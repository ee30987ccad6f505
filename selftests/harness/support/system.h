/* SPDX-License-Identifier: MIT */
/* Helpers to create named objects without the library, to act as other users, and to use the kernel's files. */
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

/* Returns the result of a libc call, or a negative errno if that result is -1. */
#define or_errno(call) ({ long result_ = (long)(call); result_ == -1 ? -errno : result_; })

/* These return an object name that is unique to this process and @tag, and a node's path. Neither is freed. */
const char *tagged_name(const char *tag);
const char *node_path(const char *name);

/*
 * Returns the control node's descriptor. It is opened once, as root, so that other users can create
 * objects without a change to the node's mode.
 */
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

/* Switches to @user, with no capabilities unless @user is ROOT. The caller can always switch back. */
void act_as(uid_t user);

/* Limits the caller's effective capabilities to the permitted capabilities that are in the mask @wanted. */
void use_capabilities(uint32_t wanted);

/* Moves the caller to a private mount namespace, so that other processes do not see its later mounts. */
void leave_mount_namespace(void);

/* @p becomes user 0 of a new user namespace that ALICE owns, and in which BOB is user 1. */
void enter_alices_namespace(struct puppet *p);

__attribute__((format(printf, 2, 3))) void write_text(const char *path, const char *format, ...);
unsigned long long read_number(const char *path);

/* Returns the contents of a file. The next call overwrites the text. */
__attribute__((format(printf, 1, 2))) const char *text_of(const char *path_format, ...);

/* Returns the module's part of a descriptor's fdinfo. The next call overwrites the text. */
const char *fdinfo_of(int fd);

bool is_readable(int fd, int timeout_ms);

/* Creates a private trace buffer for the test, at TRACERS followed by @tracer, with @events enabled. */
#define TRACERS "/sys/kernel/tracing/instances/"
void tracer_start(const char *tracer, const char *events);
void tracer_stop(const char *tracer);

#endif
