// SPDX-License-Identifier: GPL-2.0
/* Named objects: their names, their minor numbers, and finding the object behind a node. */
#include <linux/capability.h>
#include <linux/module.h>
#include <linux/xarray.h>

#include "dev.h"

/* Guards the tree of names and all changes to nodes. A name holds a reference to its object. */
static DEFINE_MUTEX(registry_lock);
static struct rb_root names;

/* The objects that can be opened. Its lock guards obj->node, and is held while open() counts a handle. */
static DEFINE_XARRAY_ALLOC(minors);
static u32 next_minor;

static unsigned int major;
module_param(major, uint, 0444);
MODULE_PARM_DESC(major, "The major number of named objects; by default any that is free");

/**
 * monsync_name_is_valid() - check an object's name from user space
 * @name: the name, which must be padded with zeroes
 *
 * Context: Any context.
 * Return: True if an object may have this name.
 */
bool monsync_name_is_valid(const char name[MONSYNC_NAME_SIZE])
{
	size_t len = strnlen(name, MONSYNC_NAME_SIZE);

	return len && len <= MONSYNC_NAME_LEN &&
	       !memchr_inv(name + len, 0, MONSYNC_NAME_SIZE - len) &&
	       strspn(name, MONSYNC_NAME_CHARS) == len && name[0] != '.' &&
	       strcmp(name, "control");
}

static struct monsync_object *object_at(const struct rb_node *node)
{
	return rb_entry_safe(node, struct monsync_object, by_name);
}

static int compare_name(const void *name, const struct rb_node *node)
{
	return strcmp(name, object_at(node)->name);
}

static bool name_is_less(struct rb_node *a, const struct rb_node *b)
{
	return compare_name(object_at(a)->name, b) < 0;
}

static struct monsync_object *find(const char *name)
{
	lockdep_assert_held(&registry_lock);
	return object_at(rb_find(name, &names, compare_name));
}

/* Makes @node the only node that opens the object, and returns the previous node. */
static struct dentry *swap_node(struct monsync_object *obj, struct dentry *node)
{
	xa_lock(&minors);
	swap(obj->node, node);
	xa_unlock(&minors);
	return node;
}

static void unlink(struct monsync_object *obj)
{
	lockdep_assert_held(&registry_lock);
	xa_erase(&minors, obj->minor);
	if (obj->node)
		monsync_node_remove(swap_node(obj, NULL));
	rb_erase(&obj->by_name, &names);
	RB_CLEAR_NODE(&obj->by_name);
	monsync_object_put(obj);
}

/* Gives the object a new draft node, in place of any node that it had. */
static int draft(struct monsync_object *obj, umode_t mode, kuid_t uid, kgid_t gid)
{
	struct dentry *node = monsync_node_draft(MKDEV(major, obj->minor), mode, uid, gid);

	if (IS_ERR(node))
		return PTR_ERR(node);
	dput(swap_node(obj, node));
	return 0;
}

/* Removing a node with rm does not unlink its object. The next attempt to create it restores the node. */
static int restore_node(struct monsync_object *obj)
{
	const struct inode *old = d_inode(obj->node);
	int err;

	if (!d_unlinked(obj->node))
		return 0;
	err = draft(obj, old->i_mode & 0777, old->i_uid, old->i_gid) ?:
	      monsync_node_publish(obj->node, obj->name);
	if (err && !d_unlinked(obj->node))
		monsync_node_remove(dget(obj->node));
	return err;
}

/*
 * Unlinks the object if *@handles is 0 and, with @closes, no acquirer has closed since that count.
 * An open() can raise a count that has fallen to 0, so the test and the removal from minors happen
 * together under the lock of minors.
 */
static bool unlink_if(struct monsync_object *obj, const atomic_t *handles, const int *closes)
{
	bool idle;

	xa_lock(&minors);
	/* Reads @handles before nr_closes. It pairs with the barriers in monsync_registry_close(). */
	idle = !atomic_read_acquire(handles) && !RB_EMPTY_NODE(&obj->by_name) &&
	       (!closes || *closes == atomic_read(&obj->nr_closes));
	if (idle)
		__xa_erase(&minors, obj->minor);
	xa_unlock(&minors);
	if (idle)
		unlink(obj);
	return idle;
}

static bool unlink_if_none(struct monsync_object *obj, const atomic_t *handles)
{
	return unlink_if(obj, handles, NULL);
}

static struct file *add(struct monsync_object *obj, umode_t mode, struct vfsmount *mnt)
{
	struct file *file;
	int err = xa_alloc_cyclic(&minors, &obj->minor, obj, XA_LIMIT(0, MINORMASK), &next_minor,
				  GFP_KERNEL);

	if (err < 0)
		return ERR_PTR(err == -EBUSY ? -ENOSPC : err);
	rb_add(&monsync_object_get(obj)->by_name, &names, name_is_less);
	err = draft(obj, mode, current_fsuid(), current_fsgid()) ?: monsync_node_publish(obj->node, obj->name);
	if (err) {
		unlink(obj);
		return ERR_PTR(err);
	}
	file = monsync_node_open(obj->node, mnt);
	/* If another process has opened the node meanwhile, the object stays for that process. */
	if (IS_ERR(file))
		unlink_if_none(obj, &obj->nr_handles);
	return file;
}

/* Gives the name to @fresh, or fails with -EEXIST. Returns NULL if the name is free and @fresh is NULL. */
static struct file *take_name(struct monsync_ioc_create *args, struct monsync_object *fresh, struct vfsmount *mnt)
{
	struct monsync_object *obj;
	struct file *file = NULL;

	if (mutex_lock_killable(&registry_lock))
		return ERR_PTR(-EINTR);
	obj = find(args->name);
	if (obj) {
		args->existing = obj->id;
		file = ERR_PTR(restore_node(obj) ?: -EEXIST);
	} else if (fresh) {
		file = add(fresh, args->mode ?: 0600, mnt);
	}
	mutex_unlock(&registry_lock);
	return file;
}

/* Allocating or freeing a large object is slow, so both happen outside registry_lock. */
static struct file *create(struct monsync_ioc_create *args, const struct monsync_kind_ops *ops, struct vfsmount *mnt)
{
	struct monsync_object *obj = monsync_object_create(args, ops);
	struct file *file;

	if (IS_ERR(obj))
		return ERR_CAST(obj);
	file = take_name(args, obj, mnt);
	monsync_object_put(obj);
	return file;
}

/**
 * monsync_registry_create() - create a named object, and its node
 * @args: the validated arguments; if the name is taken, @args->existing gets that object's id
 * @ops: the operations of the object's kind
 * @mnt: the mount through which the caller opened the control node
 *
 * One user's creations are serialized, so that two that race for a name are charged for only one
 * object.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: A read-write handle's file, or an ERR_PTR(), such as -EEXIST.
 */
struct file *monsync_registry_create(struct monsync_ioc_create *args,
				     const struct monsync_kind_ops *ops, struct vfsmount *mnt)
{
	struct monsync_quota *quota = monsync_quota_get();
	struct file *file = ERR_PTR(quota ? -EINTR : -ENOMEM);

	if (quota && !mutex_lock_killable(&quota->creating)) {
		file = take_name(args, NULL, mnt) ?: create(args, ops, mnt);
		mutex_unlock(&quota->creating);
	}
	monsync_quota_put(quota);
	return file;
}

static bool may_unlink(const struct monsync_object *obj)
{
	return uid_eq(obj->creator, current_fsuid()) || capable(CAP_FOWNER);
}

/**
 * monsync_registry_unlink() - remove an object's name and node
 * @name: a valid name
 * @only_if_idle: fail with -EBUSY while any handle could acquire the object
 *
 * Open handles keep working.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or a negative errno.
 */
int monsync_registry_unlink(const char *name, bool only_if_idle)
{
	struct monsync_object *obj;
	int err = 0;

	if (mutex_lock_killable(&registry_lock))
		return -EINTR;
	obj = find(name);
	if (!obj) {
		mutex_unlock(&registry_lock);
		return -ENOENT;
	}
	/* Freeing a large set is slow, so keep the object until registry_lock is dropped. */
	monsync_object_get(obj);
	if (!may_unlink(obj))
		err = -EPERM;
	else if (!only_if_idle)
		unlink(obj);
	else if (!unlink_if_none(obj, &obj->nr_acquirers))
		err = -EBUSY;
	mutex_unlock(&registry_lock);
	monsync_object_put(obj);
	return err;
}

/**
 * monsync_registry_unlink_unchanged() - MONSYNC_IOC_UNLINK_UNCHANGED: unlink an unused object
 * @handle: the caller's handle
 * @unused: unused
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, -EBUSY while any handle could acquire the object, -EAGAIN if such a handle has been
 *	closed since @handle was opened, or another negative errno.
 */
long monsync_registry_unlink_unchanged(struct monsync_handle *handle, unsigned long unused)
{
	struct monsync_object *obj = handle->obj;
	int err = 0;

	if (!may_unlink(obj))
		return -EPERM;
	if (mutex_lock_killable(&registry_lock))
		return -EINTR;
	if (RB_EMPTY_NODE(&obj->by_name))
		err = -ENOENT;
	else if (!unlink_if(obj, &obj->nr_acquirers, &handle->closes_seen))
		err = atomic_read(&obj->nr_acquirers) ? -EBUSY : -EAGAIN;
	mutex_unlock(&registry_lock);
	return err;
}

/**
 * monsync_registry_discard() - MONSYNC_IOC_DISCARD: declare that a handle will not be used
 * @handle: the caller's handle
 * @unused: unused
 *
 * Once every handle that could ever acquire the object has been discarded, the object is unlinked.
 * It holds nothing of value, so a failed open need not leave it behind.
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: 0, or -EPERM.
 */
long monsync_registry_discard(struct monsync_handle *handle, unsigned long unused)
{
	struct monsync_object *obj = handle->obj;

	if (!may_unlink(obj))
		return -EPERM;
	if (xchg(&handle->discarded, true) || !atomic_dec_and_test(&obj->nr_used) || !obj->name[0])
		return 0;
	mutex_lock(&registry_lock);
	unlink_if_none(obj, &obj->nr_used);
	mutex_unlock(&registry_lock);
	return 0;
}

/**
 * monsync_registry_hold() - count a new handle, and give it a reference to its object
 * @handle: the new handle
 * @obj: the object
 *
 * Context: The caller has a reference to @obj, or holds the lock of minors. Does not sleep.
 */
void monsync_registry_hold(struct monsync_handle *handle, struct monsync_object *obj)
{
	handle->obj = monsync_object_get(obj);
	/* Only a semaphore can be acquired through a handle that is not open for writing. */
	if (!(handle->file->f_mode & (FMODE_WRITE | (obj->ops->has_tokens ? FMODE_READ : 0))))
		handle->may_acquire = false;
	/* Reads nr_closes before the opener reads the data. It pairs with monsync_registry_close(). */
	handle->closes_seen = atomic_read_acquire(&obj->nr_closes);
	atomic_inc(&obj->nr_handles);
	if (handle->may_acquire) {
		atomic_inc(&obj->nr_acquirers);
		atomic_add_unless(&obj->nr_used, 1, INT_MAX);
	}
}

/**
 * monsync_registry_open() - attach a new handle to the object behind a node
 * @handle: the new handle
 * @inode: the node's inode
 *
 * Minor numbers are reused, so only the inode that was created for an object opens it. A stale node
 * does not, and neither does a copy made with mknod.
 *
 * Context: Process context, with no object locked.
 * Return: 0, or -ENOENT.
 */
int monsync_registry_open(struct monsync_handle *handle, struct inode *inode)
{
	struct monsync_object *obj;
	int err = -ENOENT;

	xa_lock(&minors);
	obj = xa_load(&minors, iminor(inode));
	if (obj && obj->node && d_inode(obj->node) == inode && inode->i_nlink) {
		monsync_registry_hold(handle, obj);
		err = 0;
	}
	xa_unlock(&minors);
	return err;
}

/**
 * monsync_registry_close() - undo monsync_registry_hold()
 * @handle: the handle that is being released
 *
 * Closing the last handle of a temporary object unlinks the object.
 *
 * Context: Process context, with no object locked. May sleep.
 */
void monsync_registry_close(struct monsync_handle *handle)
{
	struct monsync_object *obj = handle->obj;

	if (handle->may_acquire) {
		/*
		 * Both are full barriers. The first orders the handle's writes to the data before
		 * nr_closes, and pairs with the acquire in monsync_registry_hold(). The second
		 * orders nr_closes before nr_acquirers, and pairs with the acquire in unlink_if().
		 */
		atomic_inc_return(&obj->nr_closes);
		atomic_dec_return(&obj->nr_acquirers);
	}
	if (!obj->name[0] || !(obj->flags & MONSYNC_F_TEMPORARY)) {
		atomic_dec(&obj->nr_handles);
	} else if (atomic_dec_and_mutex_lock(&obj->nr_handles, &registry_lock)) {
		unlink_if_none(obj, &obj->nr_handles);
		mutex_unlock(&registry_lock);
	}
	monsync_object_put(obj);
}

/**
 * monsync_registry_init() - register the character devices of named objects
 * @fops: the file operations of a handle
 *
 * Context: Module initialization. May sleep.
 * Return: 0, or a negative errno.
 */
int monsync_registry_init(const struct file_operations *fops)
{
	int chosen = __register_chrdev(major, 0, MINORMASK + 1, "monsync", fops);

	if (chosen < 0) {
		pr_err("monsync: cannot register major number %u: %pe\n", major, ERR_PTR(chosen));
		return chosen;
	}
	major = major ?: chosen;
	return 0;
}

/**
 * monsync_registry_exit() - unlink every object, and unregister the character devices
 *
 * Context: Module exit. May sleep.
 */
void monsync_registry_exit(void)
{
	mutex_lock(&registry_lock);
	while (!RB_EMPTY_ROOT(&names))
		unlink(object_at(names.rb_node));
	mutex_unlock(&registry_lock);
	xa_destroy(&minors);
	__unregister_chrdev(major, 0, MINORMASK + 1, "monsync");
}
