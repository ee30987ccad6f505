# SPDX-License-Identifier: MIT
"""The monsync command: what run holds, flock's options, deaths and nesting."""
import os
import subprocess
from signal import SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGKILL, SIGRTMAX, SIGSEGV, SIGTERM

from driver import (BUILD, REPORTER, await_waiters, clean_up, fails, finish, has, number_from,
                    ok, show, start, start_reporter, warns)
from support.tap import equal, run

import monsync

VICTIM = f"{BUILD}/selftests/command/victim"
PRINT_OWNER_DIED = 'echo "${MONSYNC_OWNER_DIED-unset}"'


def test_run_holds_each_kind_for_as_long_as_the_command_runs():
    for kind, options, op, count in [("monitor", "", "enter", 1), ("rwlock", "", "write", 1),
                                     ("rwlock", "--read", "read", 1),
                                     ("sem --value 2", "--tokens 2", "borrow", 2)]:
        ok(f"create {kind} cli")
        supervisor, reporter = start_reporter(f"run {options} cli --")
        [holder] = show()["holders"]
        has(holder, op=op, count=count, command="run:reporter")
        equal(len(os.listdir(f"/proc/{reporter}/fd")), 3 if op == "borrow" else 4)
        fails(124, "timed out", "run --timeout 1ms cli -- echo ran")
        os.kill(reporter, SIGRTMAX)
        equal(supervisor.wait(), 0)
        has(show(), holders=[], deaths=0)
        monsync.unlink("cli")


def test_run_passes_on_the_exit_status():
    monsync.Monitor("cli", create=True)
    fails(42, "", "run cli -- sh -c", "exit 42", before=("env", "--ignore-signal=CHLD"))
    fails(127, "cannot run", "run cli -- /missing")
    fails(126, "cannot run", "run cli -- /dev/null")
    has(show(), consistent=True, deaths=0)


def test_jobs_that_start_together_create_one_lock():
    script = "mkdir /tmp/cli-inside && rmdir /tmp/cli-inside"
    equal([job.wait() for job in [start("run --create cli -c", script) for _ in range(4)]], [0] * 4)
    has(show(), kind="rwlock")
    ok("run --create --slots 3 --tokens 2 cli2 true")
    warns("stay at 3, not 2", "run --create --slots 2 cli2 true")
    fails(125, "is a semaphore", "run --create cli2 true")
    fails(125, "--slots needs a semaphore", "run --create --slots 2 cli true")


def test_options_statuses_and_silence_are_those_of_flock():
    start_reporter("run --create -s cli", REPORTER, before=("flock", "-sF", "/tmp/cli.lock"))
    lines = ["-n {} echo ran", "--nb -E 7 {} true", "-xnE0 {} echo ran", "-w.01 {} true",
             "--wait=0 --conflict-exit-code 9 {} true", "-s -e -n {} true", "-w 99 -n {} true",
             "--exclusive --shared --nonblock {} echo -n ran", "-so {} -c 'echo $0; exit 3'"]

    def outcome(command, lock):
        script = "".join(f"{command} {line.format(lock)} 2>&1; echo $?\n" for line in lines)
        return subprocess.check_output(["sh", "-c", script])

    equal(outcome("monsync run", "cli"), outcome("flock", "/tmp/cli.lock"))
    fails(1, "timed out", "run -n --verbose cli true")


def test_waiting_at_a_semaphore_with_too_few_tokens_is_not_silent():
    ok("create sem cli --value 0")
    job = start("run cli -- true", stderr=subprocess.PIPE)
    assert b"has 0 tokens in all" in job.stderr.readline()
    ok("up cli")
    equal(job.wait(), 0)


def test_a_killed_command_is_a_dead_owner_until_a_writer_succeeds():
    monsync.RWLock("cli", create=True)
    fails(-SIGTERM, "", "run cli -- sh -c", "kill $$")
    assert "OWNER DIED" in ok("show cli")
    equal(warns("last holder died", "run --read cli -- sh -c", PRINT_OWNER_DIED), "1\n")
    equal(finish("run cli -- sh -c", f"{PRINT_OWNER_DIED}; exit 3")[:2], (3, "1\n"))
    equal(warns("last holder died", "run cli -- sh -c", PRINT_OWNER_DIED), "1\n")
    equal(ok("run cli -- sh -c", PRINT_OWNER_DIED, env={**os.environ, "MONSYNC_OWNER_DIED": "1"}),
          "unset\n")


def test_a_status_that_reports_a_killed_child_is_a_death():
    monsync.RWLock("cli", create=True)
    for signo in SIGKILL, SIGSEGV, SIGBUS, SIGABRT, SIGILL, SIGFPE:
        equal(finish("run cli -c", f"exit {128 + signo}")[0], 128 + signo)
        has(show(), consistent=False)
        ok("mark-consistent cli")
    for status in 128, 128 + SIGTERM, 255:
        equal(finish("run cli -c", f"exit {status}"), (status, "", ""))
    has(show(), consistent=True)


def test_a_plain_run_leaves_an_object_with_data_inconsistent():
    ok("create mutex cli --data-size 8")
    for words in "run cli --repair true true", "mark-consistent cli":
        finish("run cli -c", "kill $$")
        warns("mark-consistent", "run cli true")
        has(show(), consistent=False)
        equal(finish(words)[0], 0)
        has(show(), consistent=True)


def test_mark_consistent_clears_one_lock_of_a_set_or_all():
    ok("create set cli --count 100")
    for index in 1, 2, 99:
        finish(f"run --index {index} cli -c", "kill $$")
    ok("mark-consistent --index 2 cli")
    has(show(), inconsistent=[1, 99])
    ok("mark-consistent cli")
    has(show(), inconsistent=[], holders=[])
    ok("create sem cli2 --value 1")
    fails(1, "keeps no mark", "mark-consistent cli2")


def test_after_a_death_run_can_refuse_or_repair_first():
    finish("run --create cli -c", "kill $$")
    fails(125, "last holder died", "run --refuse-if-died cli -- echo ran")
    fails(125, "failed with status 3", "run cli -c echo --repair", "exit 3")
    has(show(), consistent=False, deaths=1)
    fails(-SIGKILL, "running the repair", "run cli -c echo --repair", "kill -9 $$")

    # A reader repairs as a writer, and a repair is not undone by a command that fails.
    report = f"{PRINT_OWNER_DIED}; monsync show cli | grep -o '): [a-z]*'"
    equal(finish("run -s cli --repair", report, "-c", f"{report}; exit 3")[:2],
          (3, "1\n): write\nunset\n): read\n"))
    ok("run cli --repair false -- true")


def test_a_command_that_follows_a_repair_is_in_the_jobs_process_group():
    finish("run --create cli -c", "kill $$")
    supervisor, reporter = start_reporter("run cli --repair true --", stderr=subprocess.DEVNULL)
    equal(os.getpgid(reporter), supervisor.pid)


def test_an_object_with_a_log_is_rolled_back():
    ok("create rwlock cli --data-size 1 --undo-size 64")
    data = monsync.RWLock("cli").data
    for options in ["", "--read"]:
        subprocess.check_call([VICTIM, "cli"])
        fails(125, "not run", "run --refuse-if-died cli -- true")
        equal(data[0], 1)
        equal(warns("rolled back", f"run {options} cli -c", PRINT_OWNER_DIED), "1\n")
        equal((data[0], show()["consistent"]), (0, True))
    subprocess.check_call([VICTIM, "cli"])
    fails(125, "repair command failed", "run --repair false cli -- true")
    equal((data[0], show()["consistent"]), (0, False))


def die_changing_lock_1(table):
    if not (victim := os.fork()):
        with table.change(1, 0, 1) as entry:
            entry[0] = 1
            os._exit(0)
    os.waitpid(victim, 0)


def test_a_lock_of_a_set_is_rolled_back():
    ok("create set cli --count 2 --data-size 1 --undo-size 64")
    table = monsync.LockSet("cli")
    for words in "run", "run --index 0 cli -- monsync run --read":
        die_changing_lock_1(table)
        equal(warns("rolled back", f"{words} --index 1 cli -c", PRINT_OWNER_DIED), "1\n")
        equal((table.data[0], show()["consistent"]), (0, True))


def test_mark_consistent_rolls_back_a_lock_of_a_set():
    ok("create set cli --count 2 --data-size 1 --undo-size 64")
    table = monsync.LockSet("cli")
    die_changing_lock_1(table)
    equal(warns("rolled back", "mark-consistent cli"), "")
    equal((table.data[0], show()["consistent"]), (0, True))


def test_mark_consistent_applies_a_log_before_it_is_emptied():
    ok("create rwlock cli --data-size 1 --undo-size 64")
    data = monsync.RWLock("cli").data
    subprocess.check_call([VICTIM, "cli"])
    warns("rolled back", "mark-consistent cli")
    equal((data[0], show()["consistent"]), (0, True))
    subprocess.check_call([VICTIM, "cli", "overflow"])
    warns("cannot be applied", "mark-consistent cli")
    equal((data[0], show()["consistent"]), (1, True))


def test_an_incomplete_log_is_left_to_the_repair_command():
    ok("create rwlock cli --data-size 1 --undo-size 64")
    subprocess.check_call([VICTIM, "cli", "overflow"])
    fails(125, "incomplete; mend the data with --repair", "run cli -- true")
    warns("running the repair command", "run --repair true cli -- true")
    equal((monsync.RWLock("cli").data[0], show()["consistent"]), (1, True))


def test_run_inside_run_of_the_same_object_is_refused():
    ok("create sem cli2 --value 1")
    fails(125, "held already", "run --create cli env -i", f"PATH={os.environ['PATH']}",
          *"monsync run --create cli3 monsync run -s cli true".split())
    fails(125, "held already", "run cli2 -- monsync run cli2 -- true")
    fails(124, "timed out", "run cli -- monsync run --timeout 0 cli -- true")
    has(show(), holders=[], consistent=True)
    finish("run cli -c", "kill -9 $$")
    fails(125, "held already", "run -s cli -- monsync run -s --repair true cli -- true")


def test_a_nested_run_proceeds_if_it_cannot_deadlock():
    ok("create monitor cli --recursive")
    fails(3, "", "run cli -- monsync run -n cli -c", "exit 3")
    finish("run cli -c", "kill $$")
    fails(125, "only the outer run", "run cli -- monsync run --refuse-if-died cli -- true")
    ok("run --create -s cli2 monsync run -s cli2 true")
    ok("run --create --slots 2 cli3 monsync run cli3 -- true")


def test_a_job_that_was_left_in_the_background_waits_its_turn():
    ok("create monitor cli --recursive")
    supervisor = start("run cli -c",
                       "exec 3<&0; (sh -c 'read x; exec monsync run cli echo ran' <&3 &);"
                       f"exec {REPORTER}", stdin=subprocess.PIPE)
    number_from(supervisor)
    supervisor.stdin.close()
    await_waiters(1)
    supervisor.send_signal(SIGRTMAX)
    equal(supervisor.stdout.read(), b"ran\n")


def nest(*pairs):
    """Start a job for each pair. Each takes its second lock once all have their first."""
    jobs = [start(f"run {first} -c", f"echo; read x; exec monsync run {second} -- true",
                  stdin=subprocess.PIPE, stderr=subprocess.PIPE) for first, second in pairs]
    for job in jobs:
        job.stdout.readline()
    for job in jobs:
        job.stdin.close()
    return jobs


def test_one_job_of_a_cycle_gets_an_error():
    ok("create set cli --count 2")
    one, two, three = "--index 0 cli", "--index 1 cli", "--create cli2"
    jobs = nest((one, two), (two, three), (three, one))
    outcomes = sorted((job.wait(), b"same order" in job.stderr.read()) for job in jobs)
    equal(outcomes, [(0, False), (0, False), (125, True)])


def test_a_wait_that_will_end_is_no_deadlock():
    jobs = nest(("--create cli", "cli2"), ("--create cli2", "--timeout 1 cli"))
    equal([job.wait() for job in jobs], [0, 124])


run(globals(), clean_up)
