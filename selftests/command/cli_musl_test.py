# SPDX-License-Identifier: MIT
"""The monsync command built with musl, where that C library differs from glibc."""
import subprocess

import driver
from driver import clean_up, ok, start
from support.tap import equal, run

driver.MONSYNC = f"{driver.BUILD}/selftests/command/monsync-musl"


def test_a_lone_dash_is_an_operand():
    for words in "work - echo", "work -j1 - --attempts 1 echo":
        supervisor = start(words, stdin=subprocess.PIPE)
        equal((supervisor.communicate(b"a\nb\n")[0], supervisor.returncode), (b"a\nb\n", 0))


def test_a_temporary_object_outlasts_its_creation():
    ok("create lock cli --temporary")
    assert ok("show cli").startswith("cli: rwlock, temporary, free")


run(globals(), clean_up)
