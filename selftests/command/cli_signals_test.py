# SPDX-License-Identifier: MIT
"""The monsync command: the signals, terminal and descendants of the command that run starts."""
import fcntl
import os
import signal
import subprocess
import termios
from signal import SIGHUP, SIGINT, SIGKILL, SIGRTMAX, SIGTERM

from driver import (REPORTER, SIGRT, await_waiters, can_run, clean_up, has, is_gone, number_from,
                    ok, show, start, start_reporter, status_field)
from support.tap import equal, eventually, run

import monsync

# A reporter that is the command's grandchild, and in another session.
WITH_GRANDCHILD = ("sh", "-c", f"setsid {REPORTER} & wait")


def test_run_leaves_the_signal_dispositions_as_they_were():
    monsync.Monitor("cli", create=True)
    env = ("env", "--ignore-signal=CHLD,HUP", "--block-signal=USR1")
    report = ("grep", "^Sig[BI]", "/proc/self/status")
    equal(ok("run cli --", *report, before=env), subprocess.check_output(env + report, text=True))


def test_a_signal_ends_the_wait():
    with monsync.Monitor("cli", create=True):
        for send, signo in [(os.kill, SIGTERM), (os.killpg, SIGINT), (os.kill, SIGKILL)]:
            supervisor = start("run cli -- echo ran")
            await_waiters(1)
            send(supervisor.pid, signo)
            equal((supervisor.wait(), supervisor.stdout.read()), (-signo, b""))
    has(show(), waiters=[], consistent=True)


def test_the_command_gets_each_signal_once():
    monsync.Monitor("cli", create=True)
    supervisor, _ = start_reporter("run cli --")
    holder = show()["holders"][0]["pid"]
    # Real-time signals queue, so a duplicate would be reported too.
    for signo, (send, pid) in enumerate([(os.kill, supervisor.pid), (os.killpg, supervisor.pid),
                                         (os.kill, holder)], SIGRT):
        send(pid, signo)
        equal(number_from(supervisor), signo)
    supervisor.send_signal(SIGRT + 1)
    supervisor.send_signal(SIGRTMAX)
    equal((supervisor.stdout.read(), supervisor.wait()), (b"%d\n" % (SIGRT + 1), 0))


def test_the_command_keeps_the_terminal():
    monsync.Monitor("cli", create=True)
    keyboard, terminal = os.openpty()
    supervisor, _ = start_reporter(
        "run cli --", "sh", "-c", f"read x </dev/tty; echo $x; exec {REPORTER}",
        preexec_fn=lambda: (fcntl.ioctl(terminal, termios.TIOCSCTTY), os.write(keyboard, b"5\n")))
    number_from(supervisor)
    os.write(keyboard, b"\x03")
    equal(number_from(supervisor), SIGINT)
    # A hang-up goes only to the leader of the session, which is monsync.
    os.close(keyboard)
    equal(number_from(supervisor), signal.SIGHUP)
    supervisor.send_signal(SIGRTMAX)
    equal((supervisor.stdout.read(), supervisor.wait()), (b"", 0))
    os.close(terminal)


def test_the_whole_job_stops_and_continues_together():
    monsync.Monitor("cli", create=True)
    supervisor, reporter = start_reporter("run cli --", start_new_session=False, process_group=0)
    os.killpg(supervisor.pid, signal.SIGTSTP)
    assert os.WIFSTOPPED(os.waitpid(supervisor.pid, os.WUNTRACED)[1])
    eventually(lambda: status_field(reporter, "State") == "T")
    os.killpg(supervisor.pid, signal.SIGCONT)
    supervisor.send_signal(SIGRTMAX)
    equal(supervisor.wait(), 0)


def test_descendants_are_dead_before_the_hold_ends():
    repairs = []
    monitor = monsync.Monitor("cli", create=True, repair=repairs.append)
    for kill in [lambda: supervisor.kill(), lambda: os.killpg(supervisor.pid, SIGKILL),
                 lambda: os.kill(int(status_field(reporter, "PPid")), SIGKILL)]:
        supervisor, reporter = start_reporter("run cli --", *WITH_GRANDCHILD)
        kill()
        with monitor:
            equal(status_field(reporter, "State"), None)
        equal(supervisor.wait(), -SIGKILL)
    equal(len(repairs), 3)


def test_killing_the_holder_kills_the_descendants_and_no_other_process():
    monsync.Monitor("cli", create=True)
    supervisor, bystander = start_reporter(
        "run cli --", *WITH_GRANDCHILD, stdin=subprocess.PIPE,
        before=("sh", "-c", f'{REPORTER} & read x; exec "$0" "$@"'))
    supervisor.stdin.close()
    reporter = number_from(supervisor)
    os.kill(show()["holders"][0]["pid"], SIGKILL)
    equal(supervisor.wait(), -SIGKILL)
    assert is_gone(reporter) and can_run(bystander)
    os.kill(bystander, SIGRTMAX)


def test_what_a_finished_command_left_running_is_spared():
    monsync.Monitor("cli", create=True)
    supervisor, reporter = start_reporter("run cli --", "sh", "-c", f"{REPORTER} &")
    equal(supervisor.wait(), 0)
    assert can_run(reporter)
    os.kill(reporter, SIGRTMAX)


def test_with_grace_each_descendant_is_signalled_once_and_the_hold_waits_for_it():
    in_group = ("sh", "-c", f"{REPORTER} & wait")
    for command, send, signo, expected in [
        (in_group, os.kill, SIGTERM, SIGTERM), (in_group, os.kill, SIGKILL, SIGTERM),
        (WITH_GRANDCHILD, os.killpg, SIGTERM, SIGTERM), (in_group, os.killpg, SIGHUP, SIGHUP),
    ]:
        supervisor, reporter = start_reporter("run --create --grace 1h cli --", *command)
        send(supervisor.pid, signo)
        equal(number_from(supervisor), expected)
        equal(len(show()["holders"]), 1)
        os.kill(reporter, SIGRTMAX)
        equal((supervisor.stdout.read(), supervisor.wait()), (b"", -signo))
        monsync.unlink("cli")


def test_by_default_descendants_get_time_to_end_after_a_catchable_signal():
    for send in os.kill, os.killpg:
        supervisor, reporter = start_reporter("run --create cli --",
                                              "sh", "-c", f"{REPORTER} & wait")
        send(supervisor.pid, SIGTERM)
        equal(number_from(supervisor), SIGTERM)
        os.kill(reporter, SIGRT)
        equal(number_from(supervisor), SIGRT)
        os.kill(reporter, SIGRTMAX)
        equal((supervisor.stdout.read(), supervisor.wait()), (b"", -SIGTERM))
        monsync.unlink("cli")


def test_a_descendant_that_outlives_the_grace_period_is_killed():
    supervisor, reporter = start_reporter("run --create --grace 50ms cli --", *WITH_GRANDCHILD)
    supervisor.terminate()
    equal(supervisor.wait(), -SIGTERM)
    assert is_gone(reporter)


run(globals(), clean_up)
