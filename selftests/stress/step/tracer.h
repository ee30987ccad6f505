/* SPDX-License-Identifier: MIT */
/* Moving a traced child along. The caller keeps SIGCHLD blocked. */
#ifndef STEP_TRACER_H
#define STEP_TRACER_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum tracee { STOPPED, ASLEEP, LOST };

/* Waits until it stops or, if @or_sleeps, blocks. LOST if it fails or takes too long. */
enum tracee tracee_await(pid_t pid, bool or_sleeps);

/* Its next instruction, or 0 on an architecture where tracee_leap() does not work. */
uintptr_t tracee_address(pid_t pid);

/* Runs it at full speed to @address, and says whether it stopped there. */
bool tracee_leap(pid_t pid, uintptr_t address, bool may_sleep);

#endif
