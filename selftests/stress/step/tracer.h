/* SPDX-License-Identifier: MIT */
/* Moving a traced child along. The caller keeps SIGCHLD blocked. */
#ifndef STEP_TRACER_H
#define STEP_TRACER_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum tracee { STOPPED, ASLEEP, LOST };

/* Waits until the child stops or, if @or_sleeps, blocks. Returns LOST if it fails or takes too long. */
enum tracee tracee_await(pid_t pid, bool or_sleeps);

/* The address of the child's next instruction, or 0 on an architecture where tracee_leap() does not work. */
uintptr_t tracee_address(pid_t pid);

/* Runs the child at full speed to @address, and says whether it stopped there. */
bool tracee_leap(pid_t pid, uintptr_t address, bool may_sleep);

#endif
