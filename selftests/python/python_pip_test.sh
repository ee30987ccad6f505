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

check "a wheel survives a kill without libmonsync" survives_a_kill_without_libmonsync wheel
check "so does the package from a git URL" survives_a_kill_without_libmonsync git
check "it exports only its entry point" exports_only_its_entry_point
check "it says when the module is not loaded" says_when_the_module_is_not_loaded
finish
