// SPDX-License-Identifier: GPL-2.0
/* The library in other people's processes: in a plugin, twice, and under ThreadSanitizer. */
#include <dlfcn.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <sys/personality.h>

#include "support/suite.h"
#include "support/system.h"
#include "support/undo.h"

FIXTURE_FOR_LIBRARY(embed);

/* The path of something that embed/build.mk makes. */
static const char *built(const char *name)
{
	static char path[PATH_MAX];
	char *program = realpath("/proc/self/exe", NULL);

	must(program);
	snprintf(path, sizeof(path), "%s/embed/%s", dirname(program), name);
	free(program);
	return path;
}

static void *plugin;

#define PLUGINS(function) ((typeof(function) *)dlsym(plugin, #function))

/* A call through the plugin's copy of the library. */
#define OTHER_COPY(...) PLUGINS(perform)(LIBRARY, CALL(__VA_ARGS__))

static void load(void)
{
	plugin = dlopen(built("plugin.so"), RTLD_NOW);
	must(plugin && PLUGINS(monsync_enter) != monsync_enter);
}

static void unload(void)
{
	must(!dlclose(plugin) && !dlopen(built("plugin.so"), RTLD_NOW | RTLD_NOLOAD));
}

static int use_plugin(const struct call *c)
{
	return OTHER_COPY(ENTER, c->obj) ?: OTHER_COPY(LEAVE, c->obj);
}

TEST_F(embed, threads_end_and_go_on_after_the_plugin_is_unloaded)
{
	struct monsync *m = new_monitor(0);
	struct puppet *a = THREAD("A"), *b = THREAD("B");

	load();
	ASSERT_EQ(0, DO(a, FUNCTION, m, .function = use_plugin));
	ASSERT_EQ(0, DO(b, FUNCTION, m, .function = use_plugin));
	unload();
	puppet_exit(a);
	load();
	ASSERT_EQ(0, DO(b, FUNCTION, m, .function = use_plugin));
	unload();
	puppet_exit(b);
}

static pthread_key_t next_key(void)
{
	pthread_key_t key;

	must(!pthread_key_create(&key, NULL) && !pthread_key_delete(key));
	return key;
}

TEST_F(embed, reloading_uses_up_neither_keys_nor_memory)
{
	struct monsync *m = new_monitor(0);
	unsigned long long pages = 0;
	pthread_key_t key = next_key();

	for (int i = 0; i < 20; i++) {
		load();
		ASSERT_EQ(0, use_plugin(&CALL(FUNCTION, m)));
		unload();
		if (i == 1)
			pages = read_number("/proc/self/statm");
	}
	ASSERT_EQ(key, next_key());
	ASSERT_EQ(pages, read_number("/proc/self/statm"));
}

TEST_F(embed, a_handle_and_its_holds_outlive_the_copy_that_made_them)
{
	unsigned int flags = MONSYNC_CREATE | MONSYNC_TEMPORARY | MONSYNC_RECURSIVE;
	struct monsync *m, *read_only;

	load();
	ASSERT_EQ(0, PLUGINS(monsync_monitor_open)(&m, own_name(), flags, NULL));
	ASSERT_EQ(0, PLUGINS(monsync_open)(&read_only, own_name(), MONSYNC_READ_ONLY));
	ASSERT_EQ(0, OTHER_COPY(ENTER, m) ?: OTHER_COPY(ENTER, m));
	unload();
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_STATE("me", read_only);
	ASSERT_EQ(0, ME(LEAVE, m));
	ASSERT_EQ(-EBADF, ME(ENTER, read_only));
	monsync_close(read_only);
	monsync_close(m);
}

TEST_F(embed, two_copies_count_the_same_nested_holds)
{
	struct lock locks[] = {
		LOCK(new_monitor(MONSYNC_RECURSIVE), ENTER, LEAVE),
		LOCK(new_rwlock(0), READ_LOCK, UNLOCK),
		LOCK(new_set(0, 2), SET_READ_LOCK, SET_UNLOCK),
		{ NULL }
	};

	load();
	for_each_lock(l, locks) {
		/* Each bit chooses the copy for one of three takes and three releases. */
		for (int copies = 0; copies < 1 << 6; copies++) {
			for (int i = 0; i < 6; i++) {
				enum op op = i < 3 ? l->take : l->release;

				ASSERT_EQ(0, copies & 1 << i ? OTHER_COPY(op, l->obj, 1) :
							       ME(op, l->obj, 1));
				ASSERT_EQ(i < 5, info_of(l->obj).holders);
			}
		}
	}
}

/* The first handle of each copy of the library gets the same descriptor, but a different id in the word. */
TEST_F(embed, a_copy_takes_no_handle_for_one_that_it_knew)
{
	struct monsync *first = new_monitor(0), *second;
	int fd = monsync_fd(first);
	struct puppet *other = THREAD("O");

	load();
	ASSERT_EQ(0, ME(ENTER, first));
	PLUGINS(monsync_close)(first);
	ASSERT_EQ(0, PLUGINS(monsync_monitor_open)(&second, NULL, 0, NULL));
	ASSERT_EQ(fd, monsync_fd(second));
	ASSERT_EQ(0, DO(other, ENTER, second));
	ASSERT_EQ(-EPERM, ME(LEAVE, second));
	ASSERT_EQ(0, DO(other, LEAVE, second));
	ASSERT_EQ(0, ME(ENTER, second));
	ASSERT_STATE("me", second);
}

TEST_F(embed, one_copy_commits_what_the_other_saved)
{
	struct monsync *m = new_logged(monsync_monitor_open, 0);

	load();
	ASSERT_EQ(0, ME(ENTER, m) ?: change(m, 1) ?: OTHER_COPY(LEAVE, m));
	ASSERT_EQ(0, OTHER_COPY(ENTER, m) ?: monsync_rollback(m));
	ASSERT_EQ(1, value_of(m));
}

#define FOUND_A_RACE 66

static int exit_status(const char *program, const char *arg)
{
	pid_t pid = fork();
	int status;

	if (!pid) {
		/* ThreadSanitizer does not know every layout that a kernel may choose. */
		personality(ADDR_NO_RANDOMIZE);
		if (arg)
			dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
		setenv("TSAN_OPTIONS", arg ? "atexit_sleep_ms=0 symbolize=0" : "atexit_sleep_ms=0",
		       1);
		execl(built(program), program, arg, NULL);
		_exit(127);
	}
	must(waitpid(pid, &status, 0) == pid);
	return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

TEST_F(embed, thread_sanitizer_reports_a_real_race_and_no_false_one)
{
	EXPECT_EQ(0, exit_status("sanitized", NULL));
	EXPECT_EQ(0, exit_status("all-sanitized", NULL));
	EXPECT_EQ(FOUND_A_RACE, exit_status("sanitized", "race"));
}

TEST_HARNESS_MAIN
