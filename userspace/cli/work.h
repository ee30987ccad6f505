/* SPDX-License-Identifier: MIT */
/* What the supervisor of "monsync work" shares with its holders. */
#ifndef WORK_H
#define WORK_H

#include <stdatomic.h>

#include "job.h"

/* A holder's exit statuses. On any other, work stops taking jobs and exits with that status. */
enum { JOB_DONE, JOB_FAILED, JOB_DIED = 3, NO_MORE_JOBS, STOPPED, OUTPUT_BROKEN };

/* A job slot runs one job at a time. There are --jobs of them, in shared memory. */
struct job_slot {
	pid_t holder;			/* 0 if there is none */
	struct monsync_message line;	/* from standard input; the supervisor owns the bytes */
	atomic_bool is_stopping;	/* set by the supervisor */
	atomic_bool has_job;		/* set by the holder */
	atomic_bool leaves_children;	/* set by the holder */
};

/* If @queue is NULL, the job is @job_slot->line. */
_Noreturn void work_holder_main(const struct job *job, struct monsync_queue *queue, struct job_slot *job_slot);

#endif /* WORK_H */
