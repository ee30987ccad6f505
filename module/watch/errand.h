/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_WATCH_ERRAND_H
#define MONSYNC_WATCH_ERRAND_H

#include "core/reaper.h"

extern const struct monsync_reaper_ops monsync_exit_work_ops;

#endif /* MONSYNC_WATCH_ERRAND_H */
