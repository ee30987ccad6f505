/* SPDX-License-Identifier: MIT */
/* What the parts of the monsync command share. */
#ifndef CLI_H
#define CLI_H

#include <monsync.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/stat.h>
#include <sys/types.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof(*(array)))
#define DIRECTORY "/dev/monsync"

/* From 124 up, these are the statuses of timeout(1). */
enum {
	EXIT_USAGE = 2,
	EXIT_TIMEOUT = 124,
	EXIT_NOT_STARTED = 125,
	EXIT_CANNOT_EXECUTE = 126,
	EXIT_NOT_FOUND = 127,
};

/* args.c */

/* The lower bits are the library's policy flags. */
enum {
	OPT_VALUE	= 1 << 16,
	OPT_MAX		= 1 << 17,
	OPT_MODE	= 1 << 18,
	OPT_DATA_SIZE	= 1 << 19,
	OPT_EXIST_OK	= 1 << 20,
	OPT_JSON	= 1 << 21,
	OPT_READ	= 1 << 22,
	OPT_TOKENS	= 1 << 23,
	OPT_TIMEOUT	= 1 << 24,
};

#define ORDERS	 (MONSYNC_FIFO | MONSYNC_PREFER_READERS | MONSYNC_PREFER_WRITERS)
#define POLICIES (ORDERS | MONSYNC_HOARE | MONSYNC_RECURSIVE)

struct args {
	unsigned int given;		/* the options */
	struct monsync_attr attr;
	uint32_t tokens;
	uint64_t deadline;
	char **operands;
	int nr_operands;
	char **command;			/* what follows "--" */
};

struct subcommand {
	const char *name, *synopsis;
	int (*run)(const struct args *args);
	unsigned int options;
	int min_operands, max_operands;
	bool has_command;
};

void parse_args(struct args *args, const struct subcommand *sub, char **argv);
uint32_t parse_count(const char *what, const char *text, uint32_t least);
const char *option_name(unsigned int options);

/* main.c, and the subcommands */
_Noreturn void help(void);
int do_create(const struct args *args);
int do_rm(const struct args *args);
int do_up(const struct args *args);
int do_down(const struct args *args);
int do_ls(const struct args *args);
int do_show(const struct args *args);
int do_run(const struct args *args);
int do_jobserver(const struct args *args);

/* errors.c */
void use_wrapper_statuses(void);
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
_Noreturn void misuse(const char *format, ...) __attribute__((format(printf, 1, 2)));
_Noreturn void fail_on(const char *name, int err);
void complain(const char *name, int err);
int must(int result, const char *what);
void *resize(void *array, size_t count, size_t size);

/* objects.c */
const char *kind_name(enum monsync_kind kind);
struct monsync *open_object(const char *name, struct monsync_info *info);
struct monsync *open_sem(const char *name, uint32_t tokens);

/* inspect.c, text.c and json.c */

struct snapshot {
	struct monsync_info info;
	struct stat node;
	struct monsync_party *parties;	/* the holders, then the waiters */
	struct monsync_step steps[MONSYNC_MAX_STEPS];
	int nr_steps;
};

struct format {
	const char *list_start, *separator, *list_end;
	void (*entry)(const struct snapshot *snap);
	void (*unreadable)(const char *name, int err);
	void (*details)(const struct snapshot *snap);
};

extern const struct format text_format, json_format;

const char *op_name(enum monsync_op op);
const char *state_name(enum monsync_state state);
const char *next_flag(unsigned int *flags);
bool has_condition(const struct monsync_party *party);

/* proc.c */

struct process {
	pid_t parent;
	char command[64];
};

bool read_process(pid_t pid, struct process *process);
void adopt_descendants(void);
void kill_descendants(void);

/* front.c, keeper.c and witness.c */

/* A command, and what it runs under. */
struct job {
	const char *name;
	struct monsync *obj;
	enum monsync_op op;
	const struct args *args;

	/* For the command: what monsync itself was started with. */
	sigset_t mask;
	sighandler_t on_child;

	pid_t front;
	int gate[2];	/* a pipe; the command starts when it has no writers left */
};

_Noreturn void run_job(struct job *job);
_Noreturn void keep(struct job *job);
_Noreturn void end_like(int status);
int next_signal(void);
void block_signals(sigset_t *old);

void witness_start(int unwanted_fd);
bool witness_saw(int signo);
void witness_stop(void);

#endif /* CLI_H */
