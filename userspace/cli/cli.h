/* SPDX-License-Identifier: MIT */
/* What all parts of the monsync command share. */
#ifndef CLI_H
#define CLI_H

#include <sys/wait.h>
#include <unistd.h>

#include "args.h"

#define ARRAY_SIZE(array) (sizeof(array) / sizeof(*(array)))
#define DIRECTORY "/dev/monsync"
#define DIED "its last holder died"
#define ROLLED_BACK DIED "; its changes to the object's data were rolled back"

/* glibc has these, and musl does not. */
#ifndef W_EXITCODE
#define W_EXITCODE(status, signo) ((status) << 8 | (signo))
#endif
#ifndef TEMP_FAILURE_RETRY
#define TEMP_FAILURE_RETRY(call) ({			\
	long result_;					\
							\
	do {						\
		result_ = (call);			\
	} while (result_ < 0 && errno == EINTR);	\
	result_;					\
})
#endif

/* From 124 up, these are the statuses of timeout(1). */
enum {
	EXIT_USAGE = 2,
	EXIT_TIMEOUT = 124,
	EXIT_NOT_STARTED = 125,
	EXIT_CANNOT_EXECUTE = 126,
	EXIT_NOT_FOUND = 127,
};

/* The subcommands */
int do_create(const struct args *args);
int do_rm(const struct args *args);
int do_mark_consistent(const struct args *args);
int do_up(const struct args *args);
int do_down(const struct args *args);
int do_reduce(const struct args *args);
int do_put(const struct args *args);
int do_get(const struct args *args);
int do_move(const struct args *args);
int do_work(const struct args *args);
int do_shutdown(const struct args *args);
int do_peek(const struct args *args);
int do_ls(const struct args *args);
int do_show(const struct args *args);
int do_run(const struct args *args);
int do_jobserver(const struct args *args);

/* errors.c */
void use_subcommand(const struct subcommand *sub);
bool complain(const char *format, ...) __attribute__((format(printf, 1, 2)));
_Noreturn void give_up(void);
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
_Noreturn void misuse(const char *format, ...) __attribute__((format(printf, 1, 2)));
void flush_output(void);
int must(int result, const char *what);
void *resize(void *array, size_t count, size_t size);
char *escape(const void *bytes, size_t size);

/* explain.c */
void explain(const char *name, int err);
void explain_control(const char *name);
bool explain_mount(const char *name);
const char *node_path(const char *name);
_Noreturn void fail_on(const char *name, int err);
_Noreturn void fail_to_get(const struct args *args, int err);

/* output.c */
void watch_output(void);
bool reader_is_gone(int timeout_ms);
void die_of_broken_pipe(void);
void write_line(const void *bytes, size_t size, char terminator);

/* objects.c */

/*
 * The library treats a byte queue as a monitor with a flag. The command treats byte queues and
 * queues with slots as one kind.
 */
enum kind {
	KIND_MONITOR = MONSYNC_MONITOR,
	KIND_SEM = MONSYNC_SEM,
	KIND_RWLOCK = MONSYNC_RWLOCK,
	KIND_SET = MONSYNC_SET,
	KIND_QUEUE = MONSYNC_SLOTS,
	KIND_BARRIER = MONSYNC_BARRIER,
};

enum kind kind_of(const struct monsync_info *info);
const char *kind_name(enum kind kind);
struct monsync *open_object(const char *name);
struct monsync_info info_of(struct monsync *obj);
void need_kind(const struct monsync_info *info, enum kind kind, const char *who);
void need_index(const struct monsync_info *info, const struct args *args);
void need_tokens(const struct monsync_info *info, uint32_t tokens, const char *who);

/* messages.c; @who names the subcommand or option in error messages */
struct monsync_queue *open_queue(const char *name, const char *who);
struct monsync_queue *open_slots(const char *name, const char *who);
bool is_same_queue(struct monsync_queue *a, struct monsync_queue *b);
int put_nowait(const char *name, struct monsync_queue *queue, const void *message, size_t size);

/* create.c */
struct monsync *open_or_create(const struct args *args);
int create_queue_like(struct monsync_queue **out, const char *name, struct monsync_queue *model);

/* remove.c */
bool remove_unused_queue(const char *name, bool only_if_shut_down);

/* lines.c: splits standard input at newlines, or with -z at zero bytes. Start with a zeroed struct. */

struct lines {
	char *buffer;
	size_t start, searched, end, capacity;
	uint64_t number;	/* of the last line returned, counting from 1 */
	bool null, at_end, failed;
};

void read_more(struct lines *lines);
char *next_line(struct lines *lines, size_t *size);

/* help.c */
extern const char overview[], run_help[], jobserver_help[], create_help[], rm_help[], mark_help[], tokens_help[];
extern const char put_help[], get_help[], move_help[], work_help[], shutdown_help[], peek_help[], show_help[];
extern const char reduce_help[], wait_help[];

#endif /* CLI_H */
