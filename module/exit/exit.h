/* SPDX-License-Identifier: GPL-2.0 */
/* Noticing that a task has ended, and releasing what it held. core/task.h declares reaper.c. */
#ifndef MONSYNC_EXIT_H
#define MONSYNC_EXIT_H

#include "core/state.h"

/* release.c */
bool monsync_client_end(struct monsync_client *client);
bool monsync_reap_holders(struct monsync_lock *lock);
bool monsync_is_awaited(const struct monsync_client *client);
void monsync_reap_awaited(struct monsync_client *client);

/* work.c */
extern const struct monsync_reaper_ops monsync_exit_work_ops;

/* detect.c */
void monsync_await_own_death(void);
int monsync_death_init(void);
void monsync_death_exit(void);

#endif /* MONSYNC_EXIT_H */
