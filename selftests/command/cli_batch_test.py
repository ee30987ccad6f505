# SPDX-License-Identifier: MIT
"""The monsync command: work with several jobs at a time, on a list, and when it is told to stop."""
import os
import subprocess
from signal import SIGINT, SIGKILL, SIGRTMAX, SIGTERM

from driver import (REPORTER, SIGRT, await_waiters, can_run, clean_up, fails, has, is_gone,
                    number_from, ok, show, start, status_field)
from support.tap import equal, eventually, run

# These jobs ignore their argument. JOB_WITH_CHILD's child survives if only its shell is killed.
JOB = ("sh", "-c", f"exec {REPORTER}")
JOB_WITH_CHILD = ("sh", "-c", f"{REPORTER} & wait")
SLEEPER = ("sh", "-c", "echo $$; exec sleep 1000")


def batch(lines, options, *command):
    supervisor = start(f"work {options} -", *command, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
    supervisor.stdin.write(lines)
    supervisor.stdin.close()
    return supervisor


def fill_queue(*messages):
    ok("create queue cli --count 8")
    ok("put cli", *messages)


def deliver(supervisor, signo):
    supervisor.send_signal(signo)
    eventually(lambda: not int(status_field(supervisor.pid, "ShdPnd") or "0", 16) >> signo - 1 & 1)


def test_a_batch_has_one_status_and_leaves_nothing_behind():
    before = os.listdir("/dev/monsync")
    supervisor = batch(b"echo a\nexit 3\nkill -9 $$\necho b\n", "-j2 --attempts 2", "sh", "-c")
    equal((sorted(supervisor.stdout), supervisor.wait()), ([b"a\n", b"b\n"], 1))
    equal(sorted(supervisor.stderr), [b"monsync: the job 'exit 3' failed with status 3\n",
                                      b"monsync: the job 'kill -9 $$' has had its 2 attempts\n"])
    equal((batch(b"", "", "false").wait(), os.listdir("/dev/monsync")), (0, before))
    fails(127, "cannot run", "work - ehco", stdin=subprocess.PIPE)
    fails(125, "needs a queue", "work --failed cli - true")
    fails(125, "-j must", "work -j0 - true")


def test_a_line_runs_before_the_input_has_ended():
    supervisor = start("work - echo", stdin=subprocess.PIPE, bufsize=0)
    for number in range(3):
        supervisor.stdin.write(b"%d\n" % number)
        equal(number_from(supervisor), number)
    supervisor.terminate()
    equal(supervisor.wait(), -SIGTERM)


def test_j_sets_how_many_jobs_run_at_a_time():
    ok("create sem cli2 --value 3")  # a reporter fails if it finds no token
    fill_queue(*["cli2"] * 5)
    ok("shutdown cli")
    for name in "cli", "-":
        supervisor = (batch(b"cli2\n" * 5, "-j3", REPORTER) if name == "-"
                      else start("work -j3 cli", REPORTER))
        jobs = [number_from(supervisor) for _ in range(3)]
        for left in range(5, 0, -1):
            os.kill(jobs.pop(0), SIGRTMAX)
            jobs += [number_from(supervisor)] if left > 3 else []
        equal(supervisor.wait(), 0)


def test_a_killed_holder_ends_only_its_own_job_which_is_run_again():
    supervisor = batch(b"a\nb\n", "-j2", *JOB_WITH_CHILD)
    victim, other = number_from(supervisor), number_from(supervisor)
    os.kill(int(status_field(status_field(victim, "PPid"), "PPid")), SIGKILL)
    again = number_from(supervisor)
    assert is_gone(victim) and can_run(other)
    for job in other, again:
        os.kill(job, SIGRTMAX)
    equal(supervisor.wait(), 0)


def test_what_a_finished_job_left_running_outlives_the_death_of_the_next():
    supervisor = batch(f"{REPORTER} &\nkill -9 $PPID\n".encode(), "--attempts 1", "sh", "-c")
    daemon = number_from(supervisor)
    assert supervisor.wait() == 1 and can_run(daemon)
    os.kill(daemon, SIGRTMAX)


def test_ctrl_c_stops_a_batch():
    supervisor = batch(b"a\nb\nc\n", "-j2", *SLEEPER)
    jobs = [number_from(supervisor), number_from(supervisor)]
    os.killpg(supervisor.pid, SIGINT)
    equal((supervisor.wait(), supervisor.stdout.read(), supervisor.stderr.read()),
          (-SIGINT, b"", b""))
    assert all(map(is_gone, jobs))


def test_the_first_sigterm_lets_the_job_finish_and_takes_no_more():
    fill_queue("a")
    supervisor = start("work -j2 cli", *JOB)
    job = number_from(supervisor)
    await_waiters(1)
    deliver(supervisor, SIGTERM)
    await_waiters(0)
    ok("put cli next")
    supervisor.send_signal(SIGRT)
    equal(number_from(supervisor), SIGRT)
    os.kill(job, SIGRTMAX)
    equal((supervisor.wait(), supervisor.stdout.read()), (-SIGTERM, b""))
    equal(ok("get --all cli"), "next\n")


def test_a_requested_stop_costs_no_attempt_and_keeps_the_order():
    fill_queue("a", "b")
    trapping = ("sh", "-c", "trap 'exit 1' TERM; echo 0; while :; do :; done")
    for command, ask, signo in [
        (SLEEPER, lambda: (deliver(supervisor, SIGTERM), supervisor.terminate()), SIGTERM),
        (trapping, lambda: (deliver(supervisor, SIGTERM), supervisor.terminate()), SIGTERM),
        (SLEEPER, lambda: supervisor.send_signal(SIGINT), SIGINT),
        (trapping, lambda: os.killpg(supervisor.pid, SIGTERM), SIGTERM),
        (SLEEPER, lambda: (deliver(supervisor, SIGTERM), os.kill(job, SIGTERM)), SIGTERM),
    ]:
        supervisor = start("work --attempts 1 cli", *command)
        job = number_from(supervisor)
        ask()
        equal(supervisor.wait(), -signo)
        has(show(), messages=2, in_hand=[])
    ok("shutdown cli")
    equal(ok("work --attempts 1 cli echo"), "a\nb\n")


def test_a_signal_to_the_group_is_not_saved_for_a_later_job():
    ok("create queue cli --count 8")
    supervisor = start("work --attempts 1 cli sh -c", "sleep .1; echo 7")
    await_waiters(1)
    os.killpg(supervisor.pid, SIGRT)
    ok("put cli a")
    ok("shutdown cli")
    equal((supervisor.stdout.read(), supervisor.wait()), (b"7\n", 0))


def test_a_job_that_is_put_back_leaves_nothing_running():
    fill_queue("a")
    ok("create queue cli2 --count 1")
    ok("shutdown cli2")
    script = "sleep 1000 & echo $!; exit 1"
    supervisor = start("work --failed cli2 cli sh -c", script, stderr=subprocess.PIPE)
    leftover = number_from(supervisor)
    assert supervisor.wait() == 125 and is_gone(leftover)


def test_an_idle_worker_stops_at_once():
    ok("create queue cli --count 8")
    for signo in SIGTERM, SIGINT:
        supervisor = start("work -j3 cli true")
        await_waiters(3)
        supervisor.send_signal(signo)
        equal(supervisor.wait(), -signo)
        has(show(), waiters=[])


run(globals(), clean_up)
