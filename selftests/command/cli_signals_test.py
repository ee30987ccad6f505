# SPDX-License-Identifier: MIT
"""The monsync command: the signals, terminal and descendants of what run runs."""
import fcntl
import os
import signal
import subprocess
import termios
from signal import SIGHUP, SIGINT, SIGKILL, SIGRTMAX, SIGRTMIN, SIGTERM

from driver import (PROBE, await_waiters, can_run, clean_up, has, is_gone, number_from, ok,
                    show, start, start_probe, status_field)
from support.tap import equal, eventually, run

import monsync

# A probe that is the command's grandchild, and in another session.
FAMILY = ("sh", "-c", f"setsid {PROBE} & wait")


def test_run_leaves_the_signal_dispositions_as_they_were():
    monsync.Monitor("cli", create=True)
    env = ("env", "--ignore-signal=CHLD,HUP", "--block-signal=USR1")
    report = ("grep", "^Sig[BI]", "/proc/self/status")
    equal(ok("run cli --", *report, before=env), subprocess.check_output(env + report, text=True))


def test_a_signal_ends_the_wait():
    with monsync.Monitor("cli", create=True):
        for send, signo in [(os.kill, SIGTERM), (os.killpg, SIGINT), (os.kill, SIGKILL)]:
            front = start("run cli -- echo ran")
            await_waiters(1)
            send(front.pid, signo)
            equal((front.wait(), front.stdout.read()), (-signo, b""))
    has(show(), waiters=[], consistent=True)


def test_the_command_gets_each_signal_once():
    monsync.Monitor("cli", create=True)
    front, _ = start_probe("run cli --")
    keeper = show()["holders"][0]["pid"]
    # Real-time signals queue, so a second copy cannot hide.
    for signo, (send, pid) in enumerate([(os.kill, front.pid), (os.killpg, front.pid),
                                         (os.kill, keeper)], SIGRTMIN):
        send(pid, signo)
        equal(number_from(front), signo)
    front.send_signal(SIGRTMIN + 1)
    front.send_signal(SIGRTMAX)
    equal((front.stdout.read(), front.wait()), (b"%d\n" % (SIGRTMIN + 1), 0))


def test_the_command_keeps_the_terminal():
    monsync.Monitor("cli", create=True)
    keyboard, terminal = os.openpty()
    front, _ = start_probe("run cli --", "sh", "-c", f"read x </dev/tty; echo $x; exec {PROBE}",
                           preexec_fn=lambda: (fcntl.ioctl(terminal, termios.TIOCSCTTY),
                                               os.write(keyboard, b"5\n")))
    number_from(front)
    os.write(keyboard, b"\x03")
    equal(number_from(front), SIGINT)
    # A hang-up goes only to the leader of the session, which is monsync.
    os.close(keyboard)
    equal(number_from(front), signal.SIGHUP)
    front.send_signal(SIGRTMAX)
    equal((front.stdout.read(), front.wait()), (b"", 0))
    os.close(terminal)


def test_the_job_stops_and_goes_on_as_one():
    monsync.Monitor("cli", create=True)
    front, probe = start_probe("run cli --", start_new_session=False, process_group=0)
    os.killpg(front.pid, signal.SIGTSTP)
    assert os.WIFSTOPPED(os.waitpid(front.pid, os.WUNTRACED)[1])
    eventually(lambda: status_field(probe, "State") == "T")
    os.killpg(front.pid, signal.SIGCONT)
    front.send_signal(SIGRTMAX)
    equal(front.wait(), 0)


def test_descendants_are_dead_before_the_hold_ends():
    repairs = []
    monitor = monsync.Monitor("cli", create=True, repair=repairs.append)
    for kill in [lambda: front.kill(), lambda: os.killpg(front.pid, SIGKILL),
                 lambda: os.kill(int(status_field(probe, "PPid")), SIGKILL)]:
        front, probe = start_probe("run cli --", *FAMILY)
        kill()
        with monitor:
            equal(status_field(probe, "State"), None)
        equal(front.wait(), -SIGKILL)
    equal(len(repairs), 3)


def test_a_killed_keeper_takes_the_descendants_and_no_others():
    monsync.Monitor("cli", create=True)
    front, bystander = start_probe("run cli --", *FAMILY, stdin=subprocess.PIPE,
                                   before=("sh", "-c", f'{PROBE} & read x; exec "$0" "$@"'))
    front.stdin.close()
    probe = number_from(front)
    os.kill(show()["holders"][0]["pid"], SIGKILL)
    equal(front.wait(), -SIGKILL)
    assert is_gone(probe) and can_run(bystander)
    os.kill(bystander, SIGRTMAX)


def test_what_a_finished_command_left_running_is_spared():
    monsync.Monitor("cli", create=True)
    front, probe = start_probe("run cli --", "sh", "-c", f"{PROBE} &")
    equal(front.wait(), 0)
    assert can_run(probe)
    os.kill(probe, SIGRTMAX)


def test_with_grace_each_descendant_is_told_once_and_the_hold_waits_for_it():
    in_group = ("sh", "-c", f"{PROBE} & wait")
    for family, send, signo, told in [
        (in_group, os.kill, SIGTERM, SIGTERM), (in_group, os.kill, SIGKILL, SIGTERM),
        (FAMILY, os.killpg, SIGTERM, SIGTERM), (in_group, os.killpg, SIGHUP, SIGHUP),
    ]:
        front, probe = start_probe("run --create --grace 1h cli --", *family)
        send(front.pid, signo)
        equal(number_from(front), told)
        equal(len(show()["holders"]), 1)
        os.kill(probe, SIGRTMAX)
        equal((front.stdout.read(), front.wait()), (b"", -signo))
        monsync.unlink("cli")


def test_by_default_descendants_get_time_to_end_after_a_catchable_signal():
    for send in os.kill, os.killpg:
        front, probe = start_probe("run --create cli --", "sh", "-c", f"{PROBE} & wait")
        send(front.pid, SIGTERM)
        equal(number_from(front), SIGTERM)
        os.kill(probe, SIGRTMIN)
        equal(number_from(front), SIGRTMIN)
        os.kill(probe, SIGRTMAX)
        equal((front.stdout.read(), front.wait()), (b"", -SIGTERM))
        monsync.unlink("cli")


def test_a_descendant_that_outstays_the_grace_is_killed():
    front, probe = start_probe("run --create --grace 50ms cli --", *FAMILY)
    front.terminate()
    equal(front.wait(), -SIGTERM)
    assert is_gone(probe)


run(globals(), clean_up)
