# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034
# Which suites there are. The suite NAME is FOLDER/NAME_test.c, .sh or .py, and
# each list here is of names. The caller is in the top of the checkout.

# names FILE...: print the suites that these files are.
names() {
	basename -a "$@" | sed 's/_test\..*//' | xargs
}

# without "NAME..." "NAME...": print the first list, less the second.
without() {
	local name

	for name in $1; do
		[[ " $2 " == *[[:space:]]"$name"[[:space:]]* ]] || echo "$name"
	done | xargs
}

every_suite=$(names selftests/*/*_test.{c,sh,py})

# These run only when they are named, as .ci/run and "make test-all" do.
take_long="python_adopt python_pool step"
need_the_debug_kernel="fault"
need_an_idle_machine="python_cpython python_pip"
need_history="release"
need_other_compilers="cli_musl foreign"
disturb_other_users="fences preemption quota recovery reload"

usual_suites=$(without "$every_suite" "$take_long $need_the_debug_kernel $need_an_idle_machine \
	$need_history $need_other_compilers $disturb_other_users")

# Those of the module and the C library that need no other program, and so can run
# in a guest of another architecture. embed needs a sanitizer's library.
portable_suites=$(without "$(names selftests/*/*_test.c)" "embed $need_the_debug_kernel \
	$need_history $need_other_compilers $disturb_other_users")
