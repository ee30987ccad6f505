// SPDX-License-Identifier: MIT
/* What the module costs processes that never use it. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "bench.h"

#define LIVES		50
#define UNLOAD_NS	5000000000ULL

/*
 * A program that opens no file: a copy of the dynamic loader, in memory. In a guest, the time to
 * read any other program from the host would hide whatever the module adds.
 */
static int small_program(void)
{
	int copy = memfd_create("program", MFD_CLOEXEC), file;
	Dl_info loader;

	check(dladdr((void *)getauxval(AT_BASE), &loader));
	file = open(loader.dli_fname, O_RDONLY);
	check(file >= 0 && copy >= 0 && sendfile(copy, file, NULL, 1 << 30) > 0);
	close(file);
	return copy;
}

static double time_lives(void)
{
	int program = small_program();
	double times[LIVES];

	/* An emulator translates a program again for each new address. */
	personality(ADDR_NO_RANDOMIZE);
	for (int i = 0; i < LIVES; i++) {
		uint64_t start = now_ns();
		pid_t pid = spawn();

		if (!pid) {
			close(STDOUT_FILENO);
			check(!fexecve(program, (char *[]){ "ld.so", "--version", NULL }, environ));
		}
		reap(pid);
		times[i] = (double)(now_ns() - start);
	}
	close(program);
	return median(times, LIVES);
}

/* The module is in use until it has cleaned up after its last user. */
static double time_unloaded(void)
{
	int file = open(getenv("MONSYNC_KO"), O_RDONLY | O_CLOEXEC);
	uint64_t deadline = now_ns() + UNLOAD_NS;
	double ns;

	check(file >= 0);
	while (syscall(SYS_delete_module, "monsync", O_NONBLOCK)) {
		check(errno == EWOULDBLOCK && now_ns() < deadline);
		usleep(10000);
	}
	ns = time_lives();
	check(!syscall(SYS_finit_module, file, "", 0));
	close(file);
	return ns;
}

static double time_in_use(const struct side *side)
{
	int ready[2];
	pid_t user;
	double ns;

	check(!pipe(ready));
	user = spawn();
	if (!user) {
		side_create(side);
		side->lock->enter();
		close(ready[1]);
		pause();
	}
	close(ready[1]);
	check(!read(ready[0], &ns, 1));
	close(ready[0]);
	ns = time_lives();
	end_process(user);
	return ns;
}

/* size is an enum presence. */
static double measure(const struct side *side)
{
	if (side->size == UNLOADED)
		return time_unloaded();
	return side->size == IN_USE ? time_in_use(side) : time_lives();
}

/*
 * The benchmark unloads the module only if MONSYNC_KO names the file to load again. The test guest
 * sets it.
 */
static const char *lacks(void)
{
	return getenv("MONSYNC_KO") && !geteuid() ? NULL : "root and MONSYNC_KO";
}

const struct workload process_lives = { .measure = measure, .lacks = lacks };
