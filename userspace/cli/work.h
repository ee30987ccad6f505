/* SPDX-License-Identifier: MIT */
/* What the front of work shares with its keepers. */
#ifndef WORK_H
#define WORK_H

#include <stdatomic.h>

#include "job.h"

/* A keeper's exit status. With any other, work takes no more jobs, and ends with that status. */
enum { JOB_DONE, JOB_FAILED, JOB_DIED = 3, NO_MORE_JOBS, STOPPED, OUTPUT_BROKEN };

/* A place for one job at a time, in shared memory. */
struct job_slot {
	pid_t holder;			/* 0 if there is none */
	struct monsync_message line;	/* from standard input: its bytes are the front's */
	atomic_bool is_stopping;	/* set by the front */
	atomic_bool has_job;		/* set by the keeper, as is the next */
	atomic_bool leaves_children;
};

/* With no @queue, the job is the lane's line. */
_Noreturn void work_holder_main(const struct job *job, struct monsync_queue *queue, struct job_slot *job_slot);

#endif /* WORK_H */
