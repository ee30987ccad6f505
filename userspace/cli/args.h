/* SPDX-License-Identifier: MIT */
/* The command line, once it is parsed. */
#ifndef ARGS_H
#define ARGS_H

#include <monsync.h>
#include <stdbool.h>
#include <sys/types.h>

/* Each option is one bit of a mask. The lowest 16 bits are the library's flags. */
#define OPT(n) (UINT64_C(1) << (16 + (n)))

#define OPT_VALUE	OPT(0)
#define OPT_MAX		OPT(1)
#define OPT_COUNT	OPT(2)
#define OPT_MODE	OPT(3)
#define OPT_GROUP	OPT(4)
#define OPT_DATA_SIZE	OPT(5)
#define OPT_UNDO_SIZE	OPT(6)
#define OPT_EXIST_OK	OPT(7)
#define OPT_FORCE	OPT(8)
#define OPT_IF_IDLE	OPT(9)
#define OPT_JSON	OPT(10)
#define OPT_CREATE	OPT(11)
#define OPT_SLOTS	OPT(12)
#define OPT_READ	OPT(13)
#define OPT_EXCLUSIVE	OPT(14)
#define OPT_TOKENS	OPT(15)
#define OPT_INDEX	OPT(16)
#define OPT_TIMEOUT	OPT(17)
#define OPT_NONBLOCK	OPT(18)
#define OPT_WAIT	OPT(19)
#define OPT_BUSY_STATUS	OPT(20)
#define OPT_VERBOSE	OPT(21)
#define OPT_COMMAND	OPT(22)
#define OPT_CLOSE	OPT(23)
#define OPT_REPAIR	OPT(24)
#define OPT_REFUSE	OPT(25)
#define OPT_GRACE	OPT(26)
#define OPT_FIFO_STYLE	OPT(27)
#define OPT_ALL		OPT(28)
#define OPT_FOLLOW	OPT(29)
#define OPT_NULL	OPT(30)
#define OPT_MESSAGE_SIZE OPT(31)
#define OPT_ATTEMPTS	OPT(32)
#define OPT_FAILED	OPT(33)
#define OPT_IF_EMPTY	OPT(34)
#define OPT_HELP	OPT(35)
#define OPT_JOBS	OPT(36)
#define OPT_PID		OPT(37)

#define ORDERS		(MONSYNC_FIFO | MONSYNC_PREFER_READERS | MONSYNC_PREFER_WRITERS)
#define POLICIES	(ORDERS | MONSYNC_HOARE | MONSYNC_RECURSIVE | MONSYNC_PRIORITY | MONSYNC_PEEKABLE)
#define NODE_OPTIONS	(OPT_MODE | OPT_GROUP | MONSYNC_TEMPORARY)
#define QUIET_WAITS	(OPT_NONBLOCK | OPT_WAIT | OPT_BUSY_STATUS)
#define WAIT_OPTIONS	(QUIET_WAITS | OPT_TIMEOUT | OPT_VERBOSE)

#define MAX_JOBS 4096

struct args {
	uint64_t given;			/* a mask of the options that were given */
	struct monsync_attr attr;
	gid_t group;
	uint32_t tokens, index, attempts, jobs;
	pid_t pid;
	const char *failed;
	uint64_t wait_ms, grace_ms;
	int busy_status;
	char **operands;
	int nr_operands;
	char **command, **repair;	/* for execvp() */
};

struct subcommand {
	const char *name, *synopsis;
	int (*run)(const struct args *args);
	uint64_t options;
	int min_operands, max_operands;
	enum { OPERANDS, COMMAND, MESSAGES } after_name;
	const char *help;
};

/* args.c */
bool parse_args(struct args *args, const struct subcommand *sub, int argc, char **argv);
const char *option_name(uint64_t options);
uint64_t deadline_of(const struct args *args);

/* values.c; @what names the option in the error message for a bad @text */
uint32_t parse_number(const char *what, const char *text, uint32_t least, uint32_t most);
uint32_t parse_count(const char *what, const char *text, uint32_t least);
uint32_t parse_mode(const char *what, const char *text);
gid_t parse_group(const char *what, const char *text);
uint64_t parse_size(const char *what, const char *text);
uint64_t parse_ms(const char *what, const char *text);

#endif /* ARGS_H */
