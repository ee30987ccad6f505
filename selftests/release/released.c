// SPDX-License-Identifier: MIT
#include <glob.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "released.h"
#include "support/objects.h"

const struct library *own_library;
struct monsync *own_handle;

static char *built(const char *pattern)
{
	char *path;

	must(asprintf(&path, "%s/selftests/release/%s", getenv("MONSYNC_BUILD"), pattern) > 0);
	return path;
}

static struct library load(const char *version, const char *path)
{
	void *code = dlopen(path, RTLD_NOW);

	if (!code)
		give_up(__FILE__, __LINE__, dlerror());
	return (struct library){ version, code };
}

const struct library *todays_library(void)
{
	static struct library today;

	if (!today.code)
		today = load("today", built("today.so"));
	return &today;
}

const struct library *releases_with(const char *function)
{
	struct library *all, *next;
	glob_t found;

	must(!glob(built("*/peer.so"), 0, NULL, &found));
	all = calloc(found.gl_pathc + 1, sizeof(*all));
	next = all;
	for (char **path = found.gl_pathv; *path; path++) {
		struct library library = load(basename(dirname(strdup(*path))), *path);

		if (dlsym(library.code, function))
			*next++ = library;
	}
	must(next > all);
	return all;
}

static const char *name_to_open;

static int open_own(const struct call *call __attribute__((unused)))
{
	return IN(own_library, monsync_open)(&own_handle, name_to_open, 0);
}

struct puppet *puppet_using(const struct library *library, const char *label, const char *name)
{
	struct puppet *p;

	own_library = library;
	name_to_open = name;
	p = puppet_process(label, LIBRARY);
	must(!DO(p, FUNCTION, .function = open_own));
	return p;
}

int call_own_library(const struct call *call)
{
	struct call own = *call;

	own.op = call->what;
	own.obj = own_handle;
	return IN(own_library, perform)(LIBRARY, own);
}
