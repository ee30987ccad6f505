# SPDX-License-Identifier: MIT
"""The monsync command: work with several jobs at a time, on a list, and when it is told to stop."""
import os
import subprocess
from signal import SIGINT, SIGKILL, SIGRTMAX, SIGRTMIN, SIGTERM

from driver import (PROBE, await_waiters, can_run, clean_up, fails, has, is_gone, number_from, ok,
                    show, start, status_field)
from support.tap import equal, eventually, run

# Each job ignores its argument. The second has a child that only the job's end can stop.
JOB = ("sh", "-c", f"exec {PROBE}")
JOB_WITH_CHILD = ("sh", "-c", f"{PROBE} & wait")
SLEEPER = ("sh", "-c", "echo $$; exec sleep 1000")


def batch(lines, options, *command):
    front = start(f"work {options} -", *command, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
    front.stdin.write(lines)
    front.stdin.close()
    return front


def stock(*messages):
    ok("create queue cli --count 8")
    ok("put cli", *messages)


def deliver(front, signo):
    front.send_signal(signo)
    eventually(lambda: not int(status_field(front.pid, "ShdPnd") or "0", 16) >> signo - 1 & 1)


def test_a_batch_has_one_status_and_leaves_nothing_behind():
    before = os.listdir("/dev/monsync")
    front = batch(b"echo a\nexit 3\nkill -9 $$\necho b\n", "-j2 --attempts 2", "sh", "-c")
    equal((sorted(front.stdout), front.wait()), ([b"a\n", b"b\n"], 1))
    equal(sorted(front.stderr), [b"monsync: the job 'exit 3' failed with status 3\n",
                                 b"monsync: the job 'kill -9 $$' has had its 2 attempts\n"])
    equal((batch(b"", "", "false").wait(), os.listdir("/dev/monsync")), (0, before))
    fails(127, "cannot run", "work - ehco", stdin=subprocess.PIPE)
    fails(125, "needs a queue", "work --failed cli - true")
    fails(125, "-j must", "work -j0 - true")


def test_a_line_runs_before_the_input_has_ended():
    front = start("work - echo", stdin=subprocess.PIPE, bufsize=0)
    for number in range(3):
        front.stdin.write(b"%d\n" % number)
        equal(number_from(front), number)
    front.terminate()
    equal(front.wait(), -SIGTERM)


def test_so_many_jobs_run_at_a_time():
    ok("create sem cli2 --value 3")  # a probe fails if it finds no token
    stock(*["cli2"] * 5)
    ok("shutdown cli")
    for name in "cli", "-":
        front = batch(b"cli2\n" * 5, "-j3", PROBE) if name == "-" else start("work -j3 cli", PROBE)
        jobs = [number_from(front) for _ in range(3)]
        for left in range(5, 0, -1):
            os.kill(jobs.pop(0), SIGRTMAX)
            jobs += [number_from(front)] if left > 3 else []
        equal(front.wait(), 0)


def test_a_killed_keeper_takes_only_its_own_job_along_and_that_is_run_again():
    front = batch(b"a\nb\n", "-j2", *JOB_WITH_CHILD)
    doomed, other = number_from(front), number_from(front)
    os.kill(int(status_field(status_field(doomed, "PPid"), "PPid")), SIGKILL)
    again = number_from(front)
    assert is_gone(doomed) and can_run(other)
    for job in other, again:
        os.kill(job, SIGRTMAX)
    equal(front.wait(), 0)


def test_what_a_finished_job_left_running_outlives_the_death_of_the_next():
    front = batch(f"{PROBE} &\nkill -9 $PPID\n".encode(), "--attempts 1", "sh", "-c")
    daemon = number_from(front)
    assert front.wait() == 1 and can_run(daemon)
    os.kill(daemon, SIGRTMAX)


def test_ctrl_c_stops_a_batch():
    front = batch(b"a\nb\nc\n", "-j2", *SLEEPER)
    jobs = [number_from(front), number_from(front)]
    os.killpg(front.pid, SIGINT)
    equal((front.wait(), front.stdout.read(), front.stderr.read()), (-SIGINT, b"", b""))
    assert all(map(is_gone, jobs))


def test_the_first_sigterm_lets_the_job_finish_and_takes_no_more():
    stock("a")
    front = start("work -j2 cli", *JOB)
    job = number_from(front)
    await_waiters(1)
    deliver(front, SIGTERM)
    await_waiters(0)
    ok("put cli next")
    front.send_signal(SIGRTMIN)
    equal(number_from(front), SIGRTMIN)
    os.kill(job, SIGRTMAX)
    equal((front.wait(), front.stdout.read()), (-SIGTERM, b""))
    equal(ok("get --all cli"), "next\n")


def test_a_requested_stop_costs_no_attempt_and_keeps_the_order():
    stock("a", "b")
    trapping = ("sh", "-c", "trap 'exit 1' TERM; echo 0; while :; do :; done")
    for command, ask, signo in [
        (SLEEPER, lambda: (deliver(front, SIGTERM), front.terminate()), SIGTERM),
        (trapping, lambda: (deliver(front, SIGTERM), front.terminate()), SIGTERM),
        (SLEEPER, lambda: front.send_signal(SIGINT), SIGINT),
        (trapping, lambda: os.killpg(front.pid, SIGTERM), SIGTERM),
        (SLEEPER, lambda: (deliver(front, SIGTERM), os.kill(job, SIGTERM)), SIGTERM),
    ]:
        front = start("work --attempts 1 cli", *command)
        job = number_from(front)
        ask()
        equal(front.wait(), -signo)
        has(show(), messages=2, in_hand=[])
    ok("shutdown cli")
    equal(ok("work --attempts 1 cli echo"), "a\nb\n")


def test_a_signal_to_the_group_is_not_saved_for_a_later_job():
    ok("create queue cli --count 8")
    front = start("work --attempts 1 cli sh -c", "sleep .1; echo 7")
    await_waiters(1)
    os.killpg(front.pid, SIGRTMIN)
    ok("put cli a")
    ok("shutdown cli")
    equal((front.stdout.read(), front.wait()), (b"7\n", 0))


def test_a_job_that_is_put_back_leaves_nothing_running():
    stock("a")
    ok("create queue cli2 --count 1")
    ok("shutdown cli2")
    script = "sleep 1000 & echo $!; exit 1"
    front = start("work --failed cli2 cli sh -c", script, stderr=subprocess.PIPE)
    leftover = number_from(front)
    assert front.wait() == 125 and is_gone(leftover)


def test_an_idle_worker_stops_at_once():
    ok("create queue cli --count 8")
    for signo in SIGTERM, SIGINT:
        front = start("work -j3 cli true")
        await_waiters(3)
        front.send_signal(signo)
        equal(front.wait(), -signo)
        has(show(), waiters=[])


run(globals(), clean_up)
