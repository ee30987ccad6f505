# SPDX-License-Identifier: MIT
"""The monsync command: a job's background processes keep its lock, as under flock."""
import os
import subprocess
from signal import SIGKILL, SIGRTMAX, SIGSTOP

from driver import (REPORTER, clean_up, fails, finish, has, is_gone, ok, show, start,
                    start_reporter, status_field)
from support.tap import equal, eventually, run


def leave_running(words):
    supervisor, reporter = start_reporter(words, "sh", "-c", f"{REPORTER} &")
    equal(supervisor.wait(), 0)
    return reporter


def end(reporter):
    os.kill(reporter, SIGRTMAX)
    eventually(lambda: is_gone(reporter))


def await_blocked_file_lock():
    def is_listed():
        with open("/proc/locks") as locks:
            return "-> OFDLCK" in locks.read()

    eventually(is_listed)


def test_the_next_job_waits_for_a_background_process():
    for kind in "lock", "mutex":
        ok(f"create {kind} cli")
        reporter = leave_running("run cli")
        equal(finish("run -n cli echo ran"), (1, "", ""))
        fails(124, "timed out", "run --timeout 50ms -o cli echo ran")
        fails(1, "in use", "rm cli")
        assert "kept by what a job left running" in ok("show cli")
        job = start("run cli echo ran")
        await_blocked_file_lock()
        has(show(), inherited=True, holders=[])
        end(reporter)
        equal((job.stdout.read(), job.wait()), (b"ran\n", 0))
        has(show(), inherited=False, consistent=True)
        ok("rm cli")


def test_a_wait_for_a_background_process_can_be_killed_and_leaves_no_mark():
    reporter = leave_running("run --create cli")
    job = start("run cli echo ran")
    await_blocked_file_lock()
    job.terminate()
    equal((job.stdout.read(), show()["consistent"]), (b"", True))
    end(reporter)


def test_a_background_process_blocks_only_the_jobs_that_its_own_job_would():
    ok("create set cli --count 2")
    reporter = leave_running("run -s --index 1 cli")
    ok("run -n -s --index 1 cli true")
    ok("run -n --index 0 cli true")
    equal(finish("run -n --index 1 cli true")[0], 1)
    end(reporter)


def test_close_and_a_semaphore_pass_no_descriptor():
    for options in "-o", "--slots 1":
        reporter = leave_running(f"run --create {options} cli")
        equal(len(os.listdir(f"/proc/{reporter}/fd")), 3)
        ok("run -n cli true")
        ok("rm cli")
        end(reporter)


def test_the_jobs_children_keep_the_lock_if_all_of_monsync_is_killed():
    supervisor, reporter = start_reporter("run --create cli", "sh", "-c", f"{REPORTER}; true")
    holder = show()["holders"][0]["pid"]
    supervisor.send_signal(SIGSTOP)
    eventually(lambda: status_field(supervisor.pid, "State") == "T")
    os.kill(holder, SIGKILL)
    supervisor.kill()
    eventually(lambda: is_gone(holder))
    equal(finish("run -n cli echo ran"), (1, "", ""))
    end(reporter)
    equal(finish("run -w 20 cli echo ran")[:2], (0, "ran\n"))


def test_a_nested_run_keeps_its_copy_for_another_lock_of_the_set():
    ok("create set cli --count 2")
    reporter = leave_running("run --index 0 cli monsync run --index 1 cli")
    equal([finish(f"run -n --index {index} cli true")[0] for index in (0, 1)], [1, 1])
    end(reporter)


def test_a_background_script_that_waits_for_its_own_lock_gets_a_deadlock_error():
    script = "exec 3<&0; (read x <&3; monsync run cli echo ran; echo $?) &"
    supervisor = start("run --create cli -c", script, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
    equal(supervisor.wait(), 0)
    supervisor.stdin.close()
    equal(supervisor.stdout.read(), b"125\n")
    assert b"deadlock" in supervisor.stderr.read()


run(globals(), clean_up)
