// SPDX-License-Identifier: MIT
/* run: checking the options against the object, and the supervisor's loop. */
#include <errno.h>
#include <inttypes.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"
#include "proc.h"
#include "snapshot.h"

static void check_options(const struct args *args)
{
	uint64_t for_creation = args->given & (NODE_OPTIONS | OPT_SLOTS);
	uint64_t for_locks = args->given & (OPT_READ | OPT_EXCLUSIVE | OPT_REPAIR | OPT_REFUSE);

	if (for_creation && !(args->given & OPT_CREATE))
		misuse("%s needs --create", option_name(for_creation));
	if (args->given & OPT_CREATE && args->given & OPT_INDEX)
		misuse("--create cannot make a set; use 'monsync create set --count N'");
	if (args->given & OPT_CREATE && args->given & OPT_TOKENS && args->tokens > args->attr.value)
		misuse("--create with --tokens %u needs --slots %u or more", args->tokens,
		       args->tokens);
	if (args->given & OPT_SLOTS && for_locks)
		misuse("%s needs a lock, but --slots makes a semaphore", option_name(for_locks));
	if (args->given & OPT_REPAIR && args->given & OPT_REFUSE)
		misuse("choose one of --repair and --refuse-if-died");
}

static void check_kind(const struct args *args, const struct monsync_info *info)
{
	uint64_t for_sem = args->given & (OPT_TOKENS | OPT_SLOTS);
	uint64_t for_owners = args->given & (OPT_EXCLUSIVE | OPT_REPAIR | OPT_REFUSE);
	enum kind kind = kind_of(info);

	if (for_sem)
		need_tokens(info, args->tokens, option_name(for_sem));
	if (args->given & OPT_INDEX || kind == KIND_SET)
		need_index(info, args);
	if (args->given & OPT_CREATE && !(args->given & OPT_SLOTS) && kind == KIND_SEM)
		fail("%s: is a semaphore, which lets several jobs run; give --slots N, or leave out --create",
		     info->name);
	if (kind == KIND_QUEUE)
		fail("%s: wrong kind: queue; use 'monsync put' and 'monsync get'", info->name);
	if (kind == KIND_BARRIER)
		fail("%s: wrong kind: barrier; a job needs a lock or a semaphore", info->name);
	if (args->given & OPT_READ && kind != KIND_RWLOCK && kind != KIND_SET)
		fail("%s: wrong kind: %s; --read needs an rwlock or a set", info->name,
		     kind_name(kind));
	if (for_owners && kind == KIND_SEM)
		fail("%s: wrong kind: sem; %s needs a lock, since a semaphore has no owner",
		     info->name, option_name(for_owners));
}

static enum monsync_op op_for(enum monsync_kind kind, bool read)
{
	if (kind == MONSYNC_RWLOCK || kind == MONSYNC_SET)
		return read ? MONSYNC_READ : MONSYNC_WRITE;
	return kind == MONSYNC_SEM ? MONSYNC_BORROW : MONSYNC_ENTER;
}

/* If the semaphore has too few tokens in total, no job's exit can let this job start. Warn the user. */
static void hint_at_shortage(const struct job *job)
{
	struct snapshot snap = { 0 };

	if (!take_snapshot(&snap, job->name) && all_tokens(&snap) < job->args->tokens)
		complain("%s: has %" PRIu64 " tokens in all, and this needs %u; %s", job->name,
			 all_tokens(&snap), job->args->tokens, "waiting for 'monsync up'");
	free_snapshot(&snap);
}

struct job new_job(const struct args *args)
{
	struct job job = { .name = args->operands[0], .args = args };

	check_options(args);
	job.obj = args->given & OPT_CREATE ? open_or_create(args) : open_object(job.name);
	job.info = info_of(job.obj);
	check_kind(args, &job.info);
	job.item = (struct monsync_item){ job.obj, op_for(job.info.kind, args->given & OPT_READ),
					  job.info.kind == MONSYNC_SET ? args->index : args->tokens };
	if (job.item.op == MONSYNC_BORROW && job.info.value < args->tokens &&
	    deadline_of(args) == MONSYNC_FOREVER)
		hint_at_shortage(&job);
	return job;
}

void run_job(struct job *job)
{
	int signo, status;
	pid_t holder;

	close_inherited_descriptor(job);
	become_supervisor(job);
	holder = must(fork_holder(job), "fork");
	if (!holder)
		holder_main(job);
	while ((signo = next_signal()) != SIGCHLD || waitpid(holder, &status, WNOHANG) != holder)
		if (signo != SIGCHLD && !signal_probe_received(signo))
			kill(holder, signo);
	signal_probe_stop();
	if (WIFSIGNALED(status))
		kill_descendants();
	exit_with_wait_status(status);
}

static bool is_inside_already(const struct job *job)
{
	struct snapshot snap = { 0 };
	bool inside = !take_snapshot(&snap, job->name) && snap.info.holders &&
		      runs_under(snap.parties[0].pid);

	free_snapshot(&snap);
	return inside;
}

int do_run(const struct args *args)
{
	struct job job = new_job(args);

	if (!(job.info.flags & MONSYNC_RECURSIVE) || !is_inside_already(&job))
		run_job(&job);
	if (!job.info.consistent && args->given & (OPT_REPAIR | OPT_REFUSE))
		fail("%s: its last holder died, and only the outer run can repair that", job.name);
	execvp(args->command[0], args->command);
	return cannot_run(args->command[0], errno);
}
