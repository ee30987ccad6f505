# SPDX-License-Identifier: MIT
"""The monsync command: jobserver, with make."""
import os
from signal import SIGKILL, SIGRTMAX

from driver import (REPORTER, can_run, clean_up, fails, has, number_from, ok, show, start,
                    status_field)
from support.tap import equal, run

import monsync


def test_jobserver_keeps_the_other_makeflags():
    monsync.Semaphore("cli", create=True, value=1)
    for given, before, after in [("ks --jobserver-auth=8,9 -I a\\ -- -- A=b\\ c",
                                  "ks -I a\\ --", " -- A=b\\ c"), ("-- A=b", "", " -- A=b")]:
        flags = ok("jobserver cli -- printenv MAKEFLAGS", env={**os.environ, "MAKEFLAGS": given})
        equal(flags.translate(dict.fromkeys(b"0123456789")),
              f"{before} -j --jobserver-auth=,{after}\n")


def test_fifo_style_names_a_path_that_lends_tokens():
    client = """
        echo "$MAKEFLAGS"; ls /proc/$$/fd
        exec 3<>"${MAKEFLAGS#*fifo:}"
        read -rn1 -u3 token && monsync show cli | grep ^cli
        printf %s "$token" >&3 && monsync show cli | grep ^cli"""
    out = ok("jobserver --create --slots 3 --fifo-style cli bash -ec", client,
             env={**os.environ, "MAKEFLAGS": "k --jobserver-auth=8,9"})
    equal(out.splitlines(), ["k -j --jobserver-auth=fifo:/dev/monsync/cli", "0", "1", "2",
                             "cli: sem, value 1", "cli: sem, value 2"])


def start_build(jobs):
    """A recursive make, whose jobs are reporters."""
    targets = " ".join(f"job{number}" for number in range(jobs))
    with open(f"/tmp/cli{jobs}.mk", "w") as makefile:
        makefile.write(f"all:; @$(MAKE) -srf {makefile.name} {targets}\n"
                       f"{targets}:; @{REPORTER} cli-counter\n")
    return start(f"jobserver cli -- make -srf {makefile.name}")


def running_jobs():
    return sum(bool(can_run(job["pid"])) for job in show("cli-counter")["holders"])


def test_builds_share_a_pool_and_a_killed_one_returns_its_tokens():
    monsync.Semaphore("cli", create=True, value=3)
    monsync.Semaphore("cli-counter", create=True, value=100)
    victim = start_build(2)
    number_from(victim), number_from(victim)
    survivor = start_build(6)
    jobs = [number_from(survivor)]
    equal((running_jobs(), show()["value"]), (3, 0))
    fails(124, "timed out", "jobserver --timeout 0 cli -- make")

    victim.kill()
    jobs += [number_from(survivor), number_from(survivor)]
    for _ in range(3):
        equal(running_jobs(), 3)
        os.kill(jobs.pop(0), SIGRTMAX)
        jobs.append(number_from(survivor))
    for job in jobs:
        os.kill(job, SIGRTMAX)
    equal(survivor.wait(), 0)
    has(show(), value=3, holders=[])


def test_tokens_return_when_make_itself_is_killed():
    monsync.Semaphore("cli", create=True, value=3)
    monsync.Semaphore("cli-counter", create=True, value=100)
    build = start_build(4)
    jobs = [number_from(build) for _ in range(3)]
    os.kill(int(status_field(status_field(jobs[0], "PPid"), "PPid")), SIGKILL)
    equal(build.wait(), -SIGKILL)
    equal((running_jobs(), show()["value"]), (0, 3))


run(globals(), clean_up)
