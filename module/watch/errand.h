/* SPDX-License-Identifier: GPL-2.0 */
#ifndef MONSYNC_WATCH_ERRAND_H
#define MONSYNC_WATCH_ERRAND_H

#include "core/reaper.h"

void monsync_run_errand(struct monsync_errand *errand, int urgency);

#endif /* MONSYNC_WATCH_ERRAND_H */
