/* SPDX-License-Identifier: MIT */
/*
 * What every demo uses: narration, processes, and libmonsync in the textbook's
 * words. Any failure, in any process, ends the whole demo with status 1.
 */
#ifndef DEMO_H
#define DEMO_H

#include <stdbool.h>
#include <stdio.h>
#include <sys/types.h>

#include <monsync.h>

#define HANG_SECONDS 120

#define ARRAY_SIZE(array) ((int)(sizeof(array) / sizeof(*(array))))
#define printf_like __attribute__((format(printf, 1, 2)))

/* Narration and checks: demo.c */

/* Call this first. From here on, a demo that takes HANG_SECONDS fails. */
void introduce(const char *text);
printf_like void say(const char *format, ...);
printf_like _Noreturn void fail(const char *format, ...);

/* Waits for every child, and prints what the demo has checked. */
printf_like void conclude(const char *format, ...);

#define check(condition, ...) ((condition) ? (void)0 : fail(__VA_ARGS__))

/* Returns the result of a libmonsync call, or fails the demo if the result is an error. */
#define must(call) must_succeed(call, #call)
int must_succeed(int result, const char *call);

/* Processes: demo.c */

/* The id that this process was spawned with. */
extern int me;

/* Forks a process that runs body(). say() labels its lines "ROLE ID", or "ROLE" if @id is 0. */
pid_t spawn(const char *role, void (*body)(void), int id);
void join(pid_t child);
void join_all(void);
void kill_and_join(pid_t child);
bool is_asleep(pid_t pid);

/* Zeroed memory that later children share. */
void *shared(size_t size);

/* Anonymous objects, which are freed when the last process closes them: objects.c */

/* Fails the demo if @result, the result of an open, is an error. */
void created(int result);

struct monsync *new_monitor(unsigned int flags, size_t data_size);
struct monsync *new_semaphore(unsigned int value, unsigned int max);
struct monsync *new_rwlock(unsigned int flags);

#define enter(monitor)			must(monsync_enter(monitor, MONSYNC_FOREVER))
#define leave(monitor)			must(monsync_leave(monitor))
#define cond_wait(monitor, cond)	must(monsync_wait(monitor, cond, MONSYNC_FOREVER))
#define cond_signal(monitor, cond)	must(monsync_signal(monitor, cond))
#define cond_broadcast(monitor, cond)	must(monsync_broadcast(monitor, cond))
#define save(obj, variable)		must(monsync_save(obj, &(variable), sizeof(variable)))
#define P(sem)				must(monsync_down(sem, 1, MONSYNC_FOREVER))
#define V(sem)				must(monsync_up(sem, 1))

/* Forcing a schedule, by asking an object who waits: objects.c */

struct monsync_info inspect(struct monsync *obj);

/* How @pid holds or waits for @obj. The state is 0 if it does neither. */
struct monsync_party party_of(struct monsync *obj, pid_t pid);

/* How many processes are blocked until another one signals (a monitor), ups or unlocks @obj. */
int sleepers(struct monsync *obj);

void await_sleepers(struct monsync *obj, int count);
void await_state(struct monsync *obj, pid_t pid, enum monsync_state state);

/* Sleeps briefly in a polling loop, so that other processes can run. */
void relax(void);

#endif /* DEMO_H */
