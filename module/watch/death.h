/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_WATCH_DEATH_H
#define MONSYNC_WATCH_DEATH_H

void monsync_await_own_death(void);
int monsync_death_init(void);
void monsync_death_exit(void);

#endif /* MONSYNC_WATCH_DEATH_H */
