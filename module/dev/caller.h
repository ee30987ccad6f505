/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_DEV_CALLER_H
#define MONSYNC_DEV_CALLER_H

#include <linux/file.h>
#include <linux/fs.h>

#include "core/client.h"
#include "core/hold.h"
#include "core/request.h"
#include "core/update.h"

struct monsync_client *monsync_caller(struct monsync_handle *handle, bool by_process);
int monsync_make_client(struct monsync_handle *handle, bool by_process);
struct monsync_client *monsync_lock_and_find_client(struct monsync_handle *handle);
struct monsync_hold *monsync_lock_and_find_hold(struct monsync_handle *handle, u32 index);
struct monsync_hold *monsync_hold_of_caller(struct monsync_handle *handle, unsigned long index);

/* An update in which the caller, who must hold lock @index, does @act with its hold. */
static __always_inline int monsync_as_holder(struct monsync_handle *handle, unsigned long index,
					     int (*act)(struct monsync_hold *, unsigned long),
					     unsigned long value)
{
	struct monsync_hold *hold;
	int ret;

	monsync_lock_object(handle->obj);
	hold = monsync_hold_of_caller(handle, index);
	ret = PTR_ERR_OR_ZERO(hold) ?: act(hold, value);
	monsync_unlock_object(handle->obj);
	return ret;
}

/* Gives @file the reserved descriptor @fd, which is the result; or frees that if @file is an error. */
static inline int monsync_install(int fd, struct file *file)
{
	if (IS_ERR(file)) {
		put_unused_fd(fd);
		return PTR_ERR(file);
	}
	fd_install(fd, file);
	return fd;
}

/* @n is what user space calls count: tokens, the index of a set's lock, or else 1. */
static inline int monsync_request_init(struct monsync_request *req, struct monsync_object *obj,
				       u32 op, u32 n)
{
	if (op > MONSYNC_OP_WRITE || !(obj->ops->acquire_ops & BIT(op)))
		return -EINVAL;
	if (obj->table ? n >= obj->count : !n || n > (obj->max ?: 1))
		return -EINVAL;
	req->obj = obj;
	req->op = op;
	req->count = obj->table ? 1 : n;
	req->index = obj->table ? n : 0;
	return 0;
}

static inline bool monsync_file_allows(const struct file *file, fmode_t mode)
{
	return (file->f_mode & mode) == mode;
}

#endif /* MONSYNC_DEV_CALLER_H */
