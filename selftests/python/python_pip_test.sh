#!/bin/bash
# SPDX-License-Identifier: MIT
# The Python package as pip has installed it, from a wheel and from a git URL.
# python/make-venvs has made the two environments, since a guest compiles slowly.
# shellcheck disable=SC2317 # check() calls the cases

set -u

# shellcheck source=selftests/harness/support/tap.sh
. selftests/harness/support/tap.sh
pip=$MONSYNC_BUILD/selftests/pip

survives_a_kill_without_libmonsync() {
	"$pip/$1/bin/python" -IB -c '
import os, sys, monsync
assert monsync.__file__.startswith(sys.prefix)
ctx = monsync.get_context("fork", repair=lambda lock: queue.put("repaired"))
lock, queue = ctx.Lock(), ctx.Queue()
worker = ctx.Process(target=lambda: lock.acquire() and os.kill(os.getpid(), 9))
worker.start()
worker.join()
with lock:
    assert queue.get_nowait() == "repaired"
assert "libmonsync" not in open("/proc/self/maps").read()'
}

exports_only_its_entry_point() {
	[ "$(nm -Dj --defined-only "$pip"/wheel/lib/*/site-packages/monsync/*.so)" = PyInit__core ]
}

# A machine without the module has no control node.
says_when_the_module_is_not_loaded() {
	unshare --mount sh -c 'mount -t tmpfs none /dev/monsync && exec "$@"' sh \
		"$pip/wheel/bin/python" -IB -c 'import monsync; monsync.get_context().Lock()' 2>&1 |
		grep -q "the monsync module is not loaded"
}

has_a_true_tag_and_nothing_of_the_checkout() {
	local needed wheel=("$pip"/monsync-*-cp311-abi3-manylinux_2_*.whl)

	needed=$(objdump -p "$pip"/by-oldest/monsync/*.so)
	[ "$(awk '$1 == "NEEDED" && $2 !~ /^(libc\.so|ld-linux)/' <<<"$needed")" = "" ] &&
		[[ ${wheel[0]} == *manylinux_2_$(grep -oP 'GLIBC_2\.\K\d+' <<<"$needed" | sort -n | tail -n 1)_* ]] &&
		[ -e "$pip/by-oldest/monsync/py.typed" ] && [ ! -e "$pip/by-oldest/monsync/_checkout.py" ]
}

# works_on PYTHON PACKAGE
works_on() {
	local suite

	for suite in python python_kinds python_slots; do
		MONSYNC_PACKAGE=$pip/$2 PYTHONPATH=selftests/harness "$1" -B "selftests/python/${suite}_test.py" ||
			return
	done
}

is_refused_in_a_subinterpreter() {
	PYTHONPATH=$pip/by-oldest "$pip/newest" -Bc \
		'from concurrent import interpreters; interpreters.create().exec("import monsync")' 2>&1 |
		grep "does not support loading in subinterpreters"
}

check "a wheel survives a kill without libmonsync" survives_a_kill_without_libmonsync wheel
check "so does the package from a git URL" survives_a_kill_without_libmonsync git
check "it exports only its entry point" exports_only_its_entry_point
check "it says when the module is not loaded" says_when_the_module_is_not_loaded
check "the wheel has a true tag, and nothing of the checkout" has_a_true_tag_and_nothing_of_the_checkout
check "the oldest Python runs what the newest has built" works_on python3 by-newest
check "the newest Python runs what the oldest has built" works_on "$pip/newest" by-oldest
check "a subinterpreter is told that it cannot import it" is_refused_in_a_subinterpreter
finish
