// SPDX-License-Identifier: MIT
/* create, and the --create of run and jobserver. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "snapshot.h"

#define ANY_KIND (NODE_OPTIONS | MONSYNC_FIFO | MONSYNC_PRIORITY | OPT_DATA_SIZE | OPT_EXIST_OK | \
		  MONSYNC_POPULATE)

#define MESSAGE_SIZE 4096

/* The object that the command line asks for. */
struct object_spec {
	const char *name;
	enum kind kind;
	const struct args *args;
};

static const struct {
	const char *alias;
	uint64_t options;
} kinds[] = {
	[KIND_MONITOR] = { "mutex", MONSYNC_HOARE | MONSYNC_RECURSIVE | MONSYNC_PEEKABLE | OPT_UNDO_SIZE },
	[KIND_SEM] = { "semaphore", OPT_VALUE | OPT_MAX },
	[KIND_RWLOCK] = { "lock", ORDERS | MONSYNC_PEEKABLE | OPT_UNDO_SIZE },
	[KIND_SET] = { NULL, ORDERS | OPT_COUNT | OPT_UNDO_SIZE },
	[KIND_QUEUE] = { NULL, OPT_COUNT | OPT_MESSAGE_SIZE },
	[KIND_BARRIER] = { NULL, OPT_COUNT },
};

static int open_kind(struct monsync **out, enum kind kind, const char *name, unsigned int flags,
		     const struct monsync_attr *attr)
{
	if (kind == KIND_QUEUE)
		return monsync_open_kind(out, MONSYNC_MONITOR, name, flags | MONSYNC_QUEUE, attr);
	return monsync_open_kind(out, (enum monsync_kind)kind, name, flags, attr);
}

static enum kind find_kind(const char *name)
{
	for (enum kind kind = KIND_MONITOR; kind < ARRAY_SIZE(kinds); kind++)
		if (!strcmp(name, kind_name(kind)) || !strcmp(name, kinds[kind].alias ?: "-"))
			return kind;
	misuse("unknown kind '%s'; choose rwlock, monitor, sem, set, queue or barrier", name);
}

static void check_slots(const struct args *args)
{
	uint64_t inapplicable = args->given & (MONSYNC_FIFO | MONSYNC_PRIORITY | OPT_DATA_SIZE);

	if (!args->attr.count)
		misuse("--message-size needs --count, the number of slots");
	if (!args->attr.message_size)
		misuse("--message-size must be at least 1");
	if (inapplicable)
		misuse("%s does not apply to a queue with slots", option_name(inapplicable));
}

static void check_options(const struct args *args, enum kind kind)
{
	uint64_t inapplicable = args->given & ~(ANY_KIND | kinds[kind].options);

	if (kind == KIND_BARRIER)
		inapplicable |= args->given & (MONSYNC_FIFO | MONSYNC_PRIORITY);
	if (inapplicable)
		misuse("%s does not apply to the kind '%s'", option_name(inapplicable), kind_name(kind));
	if (__builtin_popcountll(args->given & ORDERS) > 1)
		misuse("choose one of --fifo, --prefer-readers and --prefer-writers");
	if (args->attr.max && args->attr.value > args->attr.max)
		misuse("--value is more than --max");
	if (args->attr.undo_size && !args->attr.data_size)
		misuse("--undo-size needs --data-size, since the log is for the object's data");
	if (args->given & MONSYNC_PEEKABLE && !args->attr.data_size)
		misuse("--peekable needs --data-size, since a peek is at the object's data");
	if (args->given & MONSYNC_POPULATE && kind != KIND_QUEUE && !args->attr.data_size)
		misuse("--populate needs --data-size, since it is for the object's data");
	if (kind == KIND_SET && !args->attr.count)
		misuse("a set needs --count, its number of locks");
	if (kind == KIND_BARRIER && !args->attr.count)
		misuse("a barrier needs --count, its number of parties");
	if (kind == KIND_QUEUE && args->given & (OPT_COUNT | OPT_MESSAGE_SIZE))
		check_slots(args);
	if (kind == KIND_QUEUE && args->given & OPT_DATA_SIZE && args->attr.data_size < MONSYNC_MIN_QUEUE_SIZE)
		misuse("a queue needs a --data-size of at least %d", MONSYNC_MIN_QUEUE_SIZE);
}

/* The object was created with mode 0600, so the creator's own group never has access meanwhile. */
static void give_to_group(const struct object_spec *spec, struct monsync *obj)
{
	const struct args *args = spec->args;
	int fd = monsync_fd(obj), err;

	if (!fchown(fd, -1, args->group) && !fchmod(fd, args->attr.mode ?: 0660))
		return;
	err = errno;
	monsync_unlink(spec->name);
	fail("%s: cannot give it to group %u: %s", spec->name, args->group,
	     err == EPERM ? "only root or a member may" : strerror(err));
}

static int create(struct monsync **out, const struct object_spec *spec, bool exist_ok)
{
	uint64_t given = spec->args->given;
	unsigned int flags = MONSYNC_CREATE | (given & (POLICIES | MONSYNC_TEMPORARY | MONSYNC_POPULATE));
	struct monsync_attr attr = spec->args->attr;
	int err;

	if (given & OPT_GROUP)
		attr.mode = 0600;
	err = open_kind(out, spec->kind, spec->name, flags | MONSYNC_EXCL, &attr);
	if (err == -EEXIST && exist_ok)
		return open_kind(out, spec->kind, spec->name, flags, &attr);
	if (err == -EEXIST && spec->kind == KIND_QUEUE && remove_unused_queue(spec->name, true))
		err = open_kind(out, spec->kind, spec->name, flags | MONSYNC_EXCL, &attr);
	if (err)
		return err;
	if (given & OPT_GROUP)
		give_to_group(spec, *out);
	if (access(node_path(spec->name), F_OK))
		explain_mount(spec->name);
	return 0;
}

static void compare(const char *name, uint64_t option, uint64_t has, uint64_t wanted)
{
	if (has != wanted)
		fail("%s: exists with %s %" PRIu64 ", not %" PRIu64, name, option_name(option), has,
		     wanted);
}

static _Noreturn void fail_on_slots(const struct object_spec *spec, const struct monsync_info *info)
{
	struct monsync_queue_info now;

	if (!info->count || monsync_queue_inspect(open_queue(spec->name, "create"), &now))
		fail("%s: exists as a queue without slots", spec->name);
	fail("%s: exists with --count %u and --message-size %" PRIu64, spec->name, now.slots, now.largest);
}

static _Noreturn void fail_on_mismatch(const struct object_spec *spec)
{
	const struct monsync_info info = info_of(open_object(spec->name));
	uint64_t other = (info.flags ^ spec->args->given) & POLICIES;
	uint64_t first = other & -other;

	if (kind_of(&info) != spec->kind)
		fail("%s: exists as another kind: %s", spec->name, kind_name(kind_of(&info)));
	if (other)
		fail("%s: exists %s %s", spec->name, info.flags & first ? "with" : "without",
		     option_name(first));
	if (info.kind == MONSYNC_SLOTS || spec->args->attr.message_size)
		fail_on_slots(spec, &info);
	if (spec->kind == KIND_QUEUE && !spec->args->attr.data_size)
		fail("%s: exists with --data-size %" PRIu64, spec->name, info.data_size);
	compare(spec->name, OPT_DATA_SIZE, info.data_size, spec->args->attr.data_size);
	compare(spec->name, OPT_COUNT, info.count, spec->args->attr.count);
	if (spec->kind == KIND_SEM)
		compare(spec->name, OPT_MAX, info.max, spec->args->attr.max ?: INT32_MAX);
	if (spec->kind != KIND_QUEUE)
		compare(spec->name, OPT_UNDO_SIZE, info.undo_size, spec->args->attr.undo_size);
	fail("%s: exists with other options; see 'monsync show'", spec->name);
}

/*
 * Warns if a semaphore has no tokens, or not the requested number. Otherwise the only symptom would
 * be a job that waits.
 */
static void hint_at_tokens(const struct object_spec *spec)
{
	bool has_number = spec->args->given & (OPT_VALUE | OPT_SLOTS);
	struct snapshot snap = { 0 };

	if (!take_snapshot(&snap, spec->name) && snap.info.kind == MONSYNC_SEM) {
		uint64_t tokens = all_tokens(&snap);

		if (has_number && tokens != spec->args->attr.value)
			complain("%s: exists, and its tokens stay at %" PRIu64 ", not %u; %s",
				 spec->name, tokens, spec->args->attr.value,
				 "'monsync up' and 'monsync reduce' change the number");
		else if (!has_number && !tokens)
			complain("%s: has no tokens, so jobs will wait for 'monsync up'; %s",
				 spec->name, "--value N starts a new one with N");
	}
	free_snapshot(&snap);
}

/*
 * Keeps @handle open until the process with the pidfd @caller exits. All other descriptors and the
 * working directory are dropped, so as not to keep a pipeline open or a file system busy.
 */
static _Noreturn void keep_open_until_exit(int caller, int handle)
{
	int copy = must(fcntl(handle, F_DUPFD, STDERR_FILENO), "fcntl");
	struct pollfd end = { .fd = must(dup2(caller, STDIN_FILENO), "dup2"), .events = POLLIN };

	must(dup2(copy, STDOUT_FILENO), "dup2");
	must(chdir("/"), "/");
	must(syscall(SYS_close_range, STDERR_FILENO, ~0U, 0), "close_range");
	setsid();
	prctl(PR_SET_NAME, "temporary");
	TEMP_FAILURE_RETRY(poll(&end, 1, -1));
	_exit(EXIT_SUCCESS);
}

/*
 * A temporary object is removed when its last handle closes, and @obj would be the last. So a child
 * keeps another handle until our parent exits. That handle is open for neither reading nor writing,
 * so the object still counts as idle.
 */
static void pass_handle_to_child(const char *name, struct monsync *obj)
{
	int caller = must(syscall(SYS_pidfd_open, getppid(), 0), "--temporary: finding the caller");
	int kept = open(node_path(name), O_WRONLY | O_RDWR); /* Linux's mode 3; musl's O_ACCMODE has O_PATH too */

	if (kept < 0)
		fail_on(name, -errno);
	monsync_close(obj);
	if (!must(fork(), "fork"))
		keep_open_until_exit(caller, kept);
}

int do_create(const struct args *given)
{
	struct args with_defaults = *given, *args = &with_defaults;
	const struct object_spec spec = { args->operands[1], find_kind(args->operands[0]), args };
	struct monsync *obj;
	int err;

	if (spec.kind == KIND_QUEUE && args->attr.count && !(args->given & OPT_MESSAGE_SIZE))
		args->attr.message_size = MESSAGE_SIZE;
	check_options(args, spec.kind);
	err = create(&obj, &spec, args->given & OPT_EXIST_OK);
	if (err == -EPROTOTYPE)
		fail_on_mismatch(&spec);
	if (err)
		fail_on(spec.name, err);
	if (spec.kind == KIND_SEM)
		hint_at_tokens(&spec);

	if (args->given & info_of(obj).flags & MONSYNC_TEMPORARY)
		pass_handle_to_child(spec.name, obj);
	else
		monsync_close(obj);
	return EXIT_SUCCESS;
}

/* An existing object is opened as it is, whatever its kind and options. */
struct monsync *open_or_create(const struct args *args)
{
	enum kind kind = args->given & OPT_SLOTS ? KIND_SEM : KIND_RWLOCK;
	const struct object_spec spec = { args->operands[0], kind, args };
	struct monsync *obj;
	int err;

	do {
		err = monsync_open(&obj, spec.name, 0);
		if (err == -ENOENT)
			err = create(&obj, &spec, true);
	} while (err == -EPROTOTYPE);
	if (err)
		fail_on(spec.name, err);
	if (kind == KIND_SEM)
		hint_at_tokens(&spec);
	return obj;
}

/*
 * Creates a queue with the sizes, mode and group of @model. If the caller is root, the queue also
 * gets the owner of @model.
 */
int create_queue_like(struct monsync_queue **out, const char *name, struct monsync_queue *model)
{
	struct monsync_queue_info info;
	struct stat node;
	int err = monsync_queue_inspect(model, &info), fd;

	must(fstat(monsync_fd(monsync_queue_monitor(model)), &node), "fstat");
	err = err ?: monsync_queue_open(out, name, MONSYNC_CREATE | MONSYNC_EXCL, &(struct monsync_attr){
		.count = info.slots, .message_size = info.largest,
		.mode = node.st_gid == getegid() ? node.st_mode & 0777 : 0600,
	});
	if (err)
		return err;
	fd = monsync_fd(monsync_queue_monitor(*out));
	if (!fchown(fd, geteuid() ? (uid_t)-1 : node.st_uid, node.st_gid) && !fchmod(fd, node.st_mode & 0777))
		return 0;
	err = -errno;
	monsync_queue_close(*out);
	remove_unused_queue(name, false); /* another worker may have put a job there already */
	return err;
}
