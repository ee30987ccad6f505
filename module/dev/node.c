// SPDX-License-Identifier: GPL-2.0
/*
 * Device nodes in /dev/monsync. The registry's lock serializes all changes to them.
 *
 * device_add() would show a node before it has its owner, and would hide a failure to create it. So
 * a node is created in devtmpfs as a draft, under a name that no object can have, and renamed once
 * it is complete. With no struct device behind it, udev never hears of it either.
 */
#include <linux/cred.h>
#include <linux/mount.h>
#include <linux/namei.h>
#include <linux/sched/task.h>

#include "dev.h"

#define DIRECTORY	"monsync"
#define DRAFT		".draft"

static struct vfsmount *devtmpfs;
static struct cred *root_cred;

/* A change to the directory, made as root. @cred is the caller's own credentials, to restore. */
struct edit {
	struct dentry *dir;
	const struct cred *cred;
};

static int edit_begin(struct edit *edit)
{
	int err = mnt_want_write(devtmpfs);

	if (err)
		return err;
	edit->cred = override_creds(root_cred);
	edit->dir = lookup_noperm_positive_unlocked(&QSTR(DIRECTORY), devtmpfs->mnt_root);
	if (!IS_ERR(edit->dir) && !d_is_dir(edit->dir)) {
		dput(edit->dir);
		edit->dir = ERR_PTR(-ENOTDIR);
	}
	if (IS_ERR(edit->dir)) {
		revert_creds(edit->cred);
		mnt_drop_write(devtmpfs);
		return PTR_ERR(edit->dir);
	}
	return 0;
}

static void edit_end(struct edit *edit)
{
	dput(edit->dir);
	revert_creds(edit->cred);
	mnt_drop_write(devtmpfs);
}

/* A draft exists already only if an earlier draft could not be removed. */
static struct dentry *start_draft(struct dentry *dir)
{
	struct dentry *node = start_creating_noperm(dir, &QSTR(DRAFT));

	if (IS_ERR(node) || d_really_is_negative(node))
		return node;
	vfs_unlink(NO_IDMAP, d_inode(dir), node, NULL);
	end_creating(node);
	return start_creating_noperm(dir, &QSTR(DRAFT));
}

static int make_node(struct dentry *dir, struct dentry *node, dev_t dev, struct iattr *attr)
{
	int err = vfs_mknod(NO_IDMAP, d_inode(dir), node, S_IFCHR, dev, NULL);

	if (err)
		return monsync_shmem_error(err);
	inode_lock(d_inode(node));
	err = notify_change(NO_IDMAP, node, attr, NULL);
	inode_unlock(d_inode(node));
	if (err)
		vfs_unlink(NO_IDMAP, d_inode(dir), node, NULL);
	return err;
}

/**
 * monsync_node_draft() - create a node under the draft name
 * @dev: the device number
 * @mode: the permission bits
 * @uid: the owner
 * @gid: the group
 *
 * Context: Process context, with registry_lock held. May sleep.
 * Return: A reference to the node, or an ERR_PTR().
 */
struct dentry *monsync_node_draft(dev_t dev, umode_t mode, kuid_t uid, kgid_t gid)
{
	struct iattr attr = {
		.ia_valid = ATTR_MODE | ATTR_UID | ATTR_GID,
		.ia_mode = S_IFCHR | mode,
		.ia_uid = uid,
		.ia_gid = gid,
	};
	struct dentry *node;
	struct edit edit;
	int err;

	err = edit_begin(&edit);
	if (err)
		return ERR_PTR(err);
	node = start_draft(edit.dir);
	if (!IS_ERR(node)) {
		struct dentry *draft = node;

		err = make_node(edit.dir, draft, dev, &attr);
		node = err ? ERR_PTR(err) : dget(draft);
		end_creating(draft);
	}
	edit_end(&edit);
	return node;
}

/**
 * monsync_node_open() - open a node for its creator, who may read and write whatever the mode
 * @node: the node, which has its final name
 * @mnt: the mount through which the creator opened the control node
 *
 * AppArmor and /proc see the path by which a file was opened, so this uses the creator's mount. In
 * a container that has only the control node, that mount does not show @node, so the module's
 * private mount is used instead.
 *
 * Context: Process context, with registry_lock held. May sleep.
 * Return: The handle's file, or an ERR_PTR().
 */
struct file *monsync_node_open(struct dentry *node, struct vfsmount *mnt)
{
	const struct path path = { .mnt = is_subdir(node, mnt->mnt_root) ? mnt : devtmpfs, .dentry = node };

	return dentry_open(&path, O_RDWR, current_cred());
}

static int rename_node(struct dentry *dir, struct dentry *node, const char *name)
{
	struct renamedata rename = { RENAME_WITHIN(dir) };
	int err = start_renaming_dentry(&rename, 0, node, &QSTR(name));

	/* root is free to rm or mv a node. */
	if (err)
		return err == -EINVAL ? -ENOENT : err;
	err = vfs_rename(&rename);
	end_renaming(&rename);
	return monsync_shmem_error(err);
}

/**
 * monsync_node_publish() - rename a draft node to its object's name
 * @node: the draft
 * @name: the object's name
 *
 * Context: Process context, with registry_lock held. May sleep.
 * Return: 0, or a negative errno.
 */
int monsync_node_publish(struct dentry *node, const char *name)
{
	struct edit edit;
	int err = edit_begin(&edit);

	if (err)
		return err;
	err = rename_node(edit.dir, node, name);
	edit_end(&edit);
	return err;
}

struct removal {
	struct work_struct work;
	struct dentry *node;
};

/* If the node cannot be removed it stays as a stale node, which opens nothing and can be replaced. */
static void remove_work(struct work_struct *work)
{
	struct dentry *node = container_of(work, struct removal, work)->node;
	struct edit edit;

	if (edit_begin(&edit))
		return;
	node = start_removing_dentry(edit.dir, node);
	if (!IS_ERR(node)) {
		vfs_unlink(NO_IDMAP, d_inode(edit.dir), node, NULL);
		end_removing(node);
	}
	edit_end(&edit);
}

/**
 * monsync_node_remove() - unlink a node, and drop the caller's reference to it
 * @node: the node
 *
 * This waits for a worker to do the unlink, because vfs_unlink() may consult the caller's mount
 * namespace, and an exiting caller no longer has one.
 *
 * Context: Process context, with registry_lock held. May sleep.
 */
void monsync_node_remove(struct dentry *node)
{
	struct removal removal = { .node = node };

	INIT_WORK_ONSTACK(&removal.work, remove_work);
	queue_work(monsync_wq, &removal.work);
	flush_work(&removal.work);
	destroy_work_on_stack(&removal.work);
	dput(node);
}

/**
 * monsync_node_init() - mount devtmpfs internally, and prepare root's credentials
 *
 * Context: Module initialization. May sleep.
 * Return: 0, or a negative errno.
 */
int monsync_node_init(void)
{
	/* devtmpfs is built in, so there is no module reference to drop. */
	struct file_system_type *type = get_fs_type("devtmpfs");

	if (!type)
		return -ENODEV;
	root_cred = prepare_kernel_cred(&init_task);
	if (!root_cred)
		return -ENOMEM;
	devtmpfs = kern_mount(type);
	if (IS_ERR(devtmpfs))
		put_cred(root_cred);
	return PTR_ERR_OR_ZERO(devtmpfs);
}

/**
 * monsync_node_exit() - undo monsync_node_init()
 *
 * Context: Module exit. May sleep.
 */
void monsync_node_exit(void)
{
	kern_unmount(devtmpfs);
	put_cred(root_cred);
}
