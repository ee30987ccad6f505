# SPDX-License-Identifier: MIT
"""The monsync command: members, barriers, and lowering a limit."""
import os
from signal import SIGKILL

from driver import (REPORTER, await_waiters, clean_up, fails, has, number_from, ok, show, start,
                    start_reporter)
from support.tap import equal, run

import monsync


def lose(obj, end, *role):
    if not (pid := os.fork()):
        obj.enroll(*role)
        end()
    os.waitpid(pid, 0)
    return pid


def test_show_lists_the_live_and_the_lost():
    ok("create barrier cli --count 3")
    barrier = monsync.Barrier("cli")
    barrier.enroll()
    killed = lose(barrier, lambda: os.kill(os.getpid(), SIGKILL))
    exited = lose(barrier, lambda: os._exit(3))
    text = ok("show cli")
    for part in ("barrier, 0 of 3 parties waiting, 2 MEMBERS LOST", f"enrolled   pid {os.getpid()}",
                 f"pid {killed}: member 1, killed by signal 9",
                 f"pid {exited}: member 2, exited with 3"):
        assert part in text, text
    assert "member 1" in ok("ls") and "member 0" not in ok("ls")
    has(show(), kind="barrier", count=3)
    equal(show()["members"][:2],
          [{"number": 0, "state": "enrolled", "pid": os.getpid(), "role": None, "status": None},
           {"number": 1, "state": "lost", "pid": killed, "role": None, "status": SIGKILL}])


def test_get_does_not_wait_for_a_dead_producer():
    queue = monsync.Queue("cli", create=True)
    lose(queue, lambda: os._exit(0), "producer")
    fails(1, "has died", "get cli")
    assert "producer 0, exited with 0" in ok("show cli")
    queue.put(b"last")
    equal(ok("get --all cli"), "last\n")
    ok("mark-consistent cli")
    fails(124, "timed out", "get --timeout 0 cli")


def test_what_does_not_apply_to_a_barrier_is_refused():
    fails(2, "needs --count", "create barrier cli")
    fails(2, "does not apply", "create barrier cli --count 2 --fifo")
    ok("create barrier cli --count 2")
    for words in "run cli -- true", "up cli", "reduce cli", "get cli":
        fails(125 if "run" in words else 1, "barrier", words)


def test_reduce_lowers_the_limit_ahead_of_the_backlog():
    ok("create sem cli --value 2")
    running = [start_reporter("run cli --") for _ in range(2)]
    waiting = start("run cli --", REPORTER)
    await_waiters(1)
    fails(1, "fewer", "reduce cli 3")
    ok("reduce cli")
    assert "1 to be removed" in ok("show cli")
    for owed, (supervisor, job) in zip((1, 0), running):
        has(state := show(), owed=owed, value=0)
        equal(len(state["waiters"]), 1)
        os.kill(job, SIGKILL)
        supervisor.wait()
    assert number_from(waiting)


def test_reduce_leaves_no_waiter_that_would_hold_up_the_rest():
    ok("create sem cli --value 2")
    start_reporter("run cli --")
    start("run --tokens 2 cli true")
    await_waiters(1)
    fails(1, "waits for 2 tokens", "reduce cli")
    has(show(), value=1, owed=0)


run(globals(), clean_up)
