# SPDX-License-Identifier: MIT
"""The command on a queue with slots, and on a byte queue that is busy."""
import os
import signal
import subprocess
import tempfile

from driver import (NOBODY, REPORTER, await_waiters, clean_up, fails, finish, has, is_gone,
                    number_from, ok, show, start, start_reporter)
from support.tap import equal, eventually, run

import monsync


def fill_queue(*messages, size=64):
    ok(f"create queue cli --count 8 --message-size {size}")
    queue = monsync.Queue("cli")
    for message in messages:
        queue.put(message)
    queue.shutdown()


def test_create_checks_both_sizes():
    ok("create queue cli3 --count 8")
    has(show("cli3"), largest=4096)
    fails(2, "at least 1", "create queue cli --count 8 --message-size 0")
    fails(2, "needs --count", "create queue cli --message-size 8")
    fails(2, "--fifo does not apply", "create queue cli --count 8 --message-size 8 --fifo")
    ok("create queue cli --count 8 --message-size 1K")
    ok("create queue cli --count 8 --message-size 1K --exist-ok")
    fails(1, "--count 8 and --message-size 1024", "create queue cli --exist-ok")
    has(show(), kind="queue", slots=8, largest=1024, messages=0, shut_down=False, in_hand=[])
    ok("create queue cli2")
    fails(1, "without slots", "create queue cli2 --count 1 --message-size 1 --exist-ok")
    fails(125, "has no slots", "work cli2 -- true")
    fails(1, "has no slots", "shutdown cli2")


def test_create_replaces_only_a_queue_that_is_finished():
    ok("create queue cli --count 8")
    fails(1, "exists", "create queue cli --count 8")
    ok("put cli a")
    ok("shutdown cli")
    fails(1, "exists", "create queue cli --count 8")
    ok("get cli")
    with open("/dev/monsync/cli", "r+b", buffering=0):
        fails(1, "exists", "create queue cli --count 8")
    fails(1, "exists", "create lock cli")
    ok("create queue cli --count 8 --exist-ok")
    has(show(), shut_down=True)
    ok("create queue cli --count 4")
    has(show(), shut_down=False, slots=4)


def test_put_and_get_detect_the_end_of_the_stream():
    ok("create queue cli --count 2 --message-size 4")
    fails(1, "at most 4 fit", "put cli toolong")
    fails(1, "full at message 3", "put -n cli a b c")
    follower = start("get --follow cli")
    await_waiters(1)
    ok("shutdown cli")
    equal((follower.stdout.read(), follower.wait()), (b"a\nb\n", 0))
    fails(1, "has been shut down", "put cli d")
    equal(finish("get cli"), (1, "", ""))


def test_a_get_that_cannot_print_loses_nothing():
    fill_queue(b"a")
    with open("/dev/full", "w") as full:
        equal(start("get cli", stdout=full, stderr=subprocess.DEVNULL).wait(), 1)
    equal(ok("get --all cli"), "a\n")


def test_a_message_is_one_argument_and_is_not_parsed_by_a_shell():
    fill_queue(b"a b", b"$(exit 1); '", b"", b"-n")
    equal(ok("work cli --", "printf", "[%s]"), "[a b][$(exit 1); '][-n]")


def test_show_tells_who_has_which_message():
    fill_queue(b"cli2", b"next")
    ok("create sem cli2 --value 9")
    start_reporter("work cli --")
    state = show()
    has(state, messages=1, shut_down=True)
    has(state["in_hand"][0], slot=0, state="taken", deliveries=1)
    assert "1 ready and 1 taken" in ok("ls") and "slot 0, delivery 1" in ok("show cli")
    equal([(job["start"], job["state"]) for job in state["contents"]],
          [("cli2", "taken"), ("next", "ready")])
    assert "running    'cli2', in slot 0\n  ready      'next'\n" in ok("show cli")


def test_the_job_of_a_killed_worker_is_done_by_another_once_it_has_ended():
    fill_queue(b"cli2")
    ok("create sem cli2 --value 1")  # a reporter fails if another still has the token
    first, job = start_reporter("work cli --")
    second = start("work cli --", REPORTER)
    await_waiters(1)
    first.kill()
    again = number_from(second)
    assert is_gone(job)
    has(show()["in_hand"][0], deliveries=2)
    os.kill(again, signal.SIGRTMAX)
    equal(second.wait(), 0)


def test_a_job_that_dies_and_then_succeeds_is_no_failure():
    fill_queue(b"/tmp/cli-once")
    equal(ok("work cli --", "sh", "-c", 'mkdir $0 2>&- && kill -9 $$; rmdir $0; echo done'),
          "done\n")


def test_a_job_whose_child_is_killed_is_run_again():
    fill_queue(b"/tmp/cli-once")
    equal(ok("work cli --", "sh", "-c", 'mkdir $0 2>&- && exit 137; rmdir $0; echo done'), "done\n")


def test_failed_jobs_are_kept_in_a_queue_like_their_own_and_can_be_moved_back():
    ok(f"create queue cli --count 5 --message-size 99 --group {NOBODY} --mode 664")
    ok("put cli a b")
    ok("shutdown cli")
    fails(1, "'a' failed with status 1, and is kept in cli.failed", "work cli false")
    has(show("cli.failed"), slots=5, largest=99, gid=NOBODY, mode="0664", messages=2)
    fails(1, "has been shut down", "move cli.failed cli")
    ok("create queue cli --count 5")
    ok("move cli.failed cli")
    ok("shutdown cli")
    equal(ok("work --attempts 1 cli echo"), "a\nb\n")


def test_a_move_that_is_refused_loses_nothing_and_keeps_the_order():
    fill_queue(b"a", b"b", b"too long", b"d")
    ok("create queue cli2 --count 1 --message-size 4")
    fails(1, "itself", "move cli cli")
    fails(1, "full at message 2", "move -n cli cli2")
    mover = start("move cli cli2")
    eventually(lambda: show("cli2")["waiters"])
    mover.terminate()
    equal(mover.wait(), -signal.SIGTERM)
    mover = start("move cli cli2", stderr=subprocess.PIPE)
    equal(ok("get cli2 2"), "a\nb\n")
    assert mover.wait() == 1 and b"at most 4 fit" in mover.stderr.read()
    equal(ok("work --attempts 1 cli echo"), "too long\nd\n")
    ok("create queue cli3")
    fails(1, "has no slots", "move cli3 cli2")


def test_a_job_reads_nothing_of_its_callers_input():
    fill_queue(b"a")
    worker = start("work cli sh -c", "cat", stdin=subprocess.PIPE)
    equal(worker.communicate(b"mine")[0], b"")


def test_a_job_that_fails_is_reported_and_kept():
    fill_queue(b"kill -9 $$", b"exit 3", b"a\0b", b"#" * 200_000, b"echo fine", size="256K")
    ok("create queue cli2 --data-size 1M")
    status, out, err = finish("work --attempts 2 --failed cli2 cli --", "sh", "-c")
    equal((status, out), (1, "fine\n"))
    for why in ("its 2 attempts", "'exit 3' failed with status 3",
                r"'a\x00b' has a zero", "too long"):
        assert why in err, err
    equal(ok("get --all cli2"), f"kill -9 $$\nexit 3\na\0b\n{'#' * 200_000}\n")


def test_a_job_stays_if_it_cannot_be_run_or_kept():
    fill_queue(b"a")
    ok("create queue cli2 --count 1 --message-size 8")
    ok("put cli2 full")
    with tempfile.TemporaryDirectory() as directory:
        with open(os.open(f"{directory}/job", os.O_CREAT | os.O_WRONLY, 0o755), "w") as script:
            script.write("#!/missing\n")
        for _ in range(2):
            fails(127, "cannot run", f"work --attempts 1 cli -- {directory}/job")
    fails(125, "needs another queue", "work --failed cli cli -- false")
    fails(125, "cli2: is full, so the job stays", "work --attempts 1 --failed cli2 cli -- false")
    equal(ok("work --attempts 1 cli echo"), "a\n")


def test_a_job_stays_if_the_queue_for_failed_jobs_cannot_be_made():
    ok("create queue cli --count 1 --mode 666")
    ok("put cli a")
    fails(125, "so the job stays in cli", "work cli false", user=NOBODY)
    equal(ok("get --all cli"), "a\n")


def test_a_mistyped_command_costs_no_job_an_attempt():
    fill_queue(b"a")
    fails(127, "cannot run /missing", "work cli -- /missing")
    fails(127, "cannot run ehco", "work cli -- ehco")
    fails(126, "cannot run /tmp", "work cli -- /tmp")
    fails(126, "cannot run passwd", "work cli -- passwd", env={"PATH": "/missing:/etc"})
    equal(ok("work --attempts 1 cli -- echo"), "a\n")


def test_a_job_whose_failure_cannot_be_reported_is_kept():
    fill_queue(b"a", b"b")
    with open("/dev/full", "w") as full:
        equal(start("work cli -- false", stderr=full).wait(), 1)
    equal(ok("get --all cli.failed"), "a\nb\n")


def test_a_report_never_goes_to_what_has_replaced_a_closed_descriptor():
    fill_queue(b"a\0b")
    equal(start("work cli -- true", before=["sh", "-c", '"$@" >&- 2>&-', "sh"]).wait(), 1)
    equal(ok("get --all cli.failed"), "a\0b\n")


def test_a_broken_output_ends_the_worker_and_not_every_job():
    fill_queue(b"a", b"b")
    reader, writer = os.pipe()
    os.close(reader)
    for script in "echo", "trap '' PIPE; echo 2>&-":
        equal(start("work cli --", "sh", "-c", script, stdout=writer).wait(), -signal.SIGPIPE)
    os.close(writer)
    equal(ok("work --attempts 1 cli echo"), "a\nb\n")


def test_a_busy_byte_queue_is_not_an_empty_or_a_full_one():
    ok("create queue cli")
    ok("put cli a")
    inside = monsync.Monitor("cli")
    for words, out in [("get --all cli", b"a\n"), ("put -n cli b", b""), ("get -n cli", b"b\n")]:
        with inside:
            caller = start(words)
            before = inside.inspect().contended
            eventually(lambda: inside.inspect().contended > before + 2 or caller.poll() is not None)
            equal(caller.poll(), None)
        equal((caller.stdout.read(), caller.wait()), (out, 0))


def test_a_byte_queue_that_stays_busy_is_an_error():
    ok("create queue cli")
    ok("put cli a")
    with monsync.Monitor("cli"):
        fails(1, "is busy", "get --all cli")


run(globals(), clean_up)
