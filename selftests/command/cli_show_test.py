# SPDX-License-Identifier: MIT
"""The monsync command: ls and show, sets and queues."""
import json
import os
import subprocess
import threading
import time
from signal import SIGRTMAX

from driver import (NOBODY, REPORTER, await_waiters, clean_up, fails, finish, has, number_from, ok,
                    show, start, start_reporter, warns)
from support.tap import equal, eventually, run

import monsync


def test_inspection_needs_only_read_permission():
    monsync.Monitor("cli", create=True, mode=0o644, data_size=8)
    monsync.Monitor("cli2", create=True)
    assert ok("show cli", user=NOBODY).startswith("cli: monitor, free\n")
    fails(1, "permission denied", "show cli2", user=NOBODY)
    assert "cli2: cannot inspect" in ok("ls", user=NOBODY)
    assert {"name": "cli2", "error": "Permission denied"} in json.loads(
        ok("ls --json", user=NOBODY))


def test_ls_skips_an_object_that_has_gone():
    monsync.Monitor("cli", create=True)
    os.link("/dev/monsync/cli", "/dev/monsync/cli-stale")
    monsync.unlink("cli")
    try:
        assert "cli" not in ok("ls")
    finally:
        os.unlink("/dev/monsync/cli-stale")


def test_any_command_name_is_escaped():
    with monsync.Monitor("cli", create=True):
        for name, text, decoded in [
            (b'\x1b[2J"\\\n) S 1', r'\x1b[2J"\x5c\x0a) S 1', '\x1b[2J"\\\n) S 1'),
            (b"\xc3\xa9\xf0\x9f\x94\x92\xc2\x9b", r"\xc3\xa9\xf0", "\xe9\U0001f512\x9b"),
            (b"\xff\xc0\x80\xed\xa0\x80\xe2\x82", r"\xff\xc0", "\ufffd" * 8),
        ]:
            with open("/proc/self/comm", "wb") as comm:
                comm.write(name)
            has(show()["holders"][0], pid=os.getpid(), command=decoded, waited_ns=None)
            assert f"({text}" in ok("show cli")


def test_show_lists_every_waiter_with_its_condition():
    monitor = monsync.Monitor("cli", create=True)

    def wait():
        with monitor:
            monitor.wait(7)

    threads = [threading.Thread(target=wait, daemon=True) for _ in range(20)]
    for thread in threads:
        thread.start()
    waiters = eventually(lambda: len(found := [
        waiter for waiter in show()["waiters"] if waiter["condition"] == 7]) == 20 and found)
    equal({waiter["tid"] for waiter in waiters}, {thread.native_id for thread in threads})
    equal(ok("show cli").count("wait on condition 7"), 20)
    with monitor:
        monitor.broadcast(7)
    for thread in threads:
        thread.join()


def test_show_tells_the_last_deadlock():
    named, anonymous = monsync.Monitor("cli", create=True), monsync.Monitor()

    def enter(first, second, ready):
        with first:
            ready()
            try:
                with second:
                    pass
            except OSError:
                pass

    both_inside = threading.Barrier(2).wait
    other = threading.Thread(target=enter, args=(anonymous, named, both_inside))
    other.start()
    enter(named, anonymous, both_inside)
    other.join()
    equal({(step["tid"], step["name"], step["op"]) for step in show()["last_deadlock"]},
          {(os.getpid(), None, "enter"), (other.native_id, "cli", "enter")})
    assert ": enter anonymous object " in ok("show cli")


def test_show_lists_each_object_of_a_process_once():
    named, anonymous = monsync.Monitor("cli", create=True), monsync.RWLock()
    again, queue = monsync.Monitor("cli"), monsync.Queue()
    queue.put(b"job")
    with anonymous.write():
        listed = json.loads(ok(f"show --json --pid {os.getpid()}"))
        text = ok(f"show --pid {os.getpid()}")
    by_id = {entry["id"]: entry for entry in listed}
    equal(len(by_id), len(listed))
    equal(again.inspect().id, named.inspect().id)
    has(by_id[named.inspect().id], name="cli")
    has(by_id[anonymous.inspect().id], name=None, kind="rwlock")
    has(by_id[anonymous.inspect().id]["holders"][0], pid=os.getpid(), op="write")
    assert f"anonymous object {anonymous.inspect().id}: rwlock" in text and "'job'" in text, text
    fails(1, "Permission denied", f"show --pid {os.getpid()}", user=NOBODY)
    fails(1, "No such process", "show --pid 4194304")
    fails(2, "usage", "show --pid 1 cli")


def test_show_tells_how_long_a_lock_has_certainly_been_held():
    monitor = monsync.Monitor("cli", create=True)
    with monitor:
        has(show()["holders"][0], held_ns=None)
        began = time.monotonic_ns()
        waiter = start("run cli", REPORTER)
        held = eventually(lambda: show()["holders"][0]["held_ns"])
        assert held <= time.monotonic_ns() - began
        began = time.monotonic_ns()
    number_from(waiter)
    held = eventually(lambda: show()["holders"][0]["held_ns"])
    assert held <= time.monotonic_ns() - began and ", for at least " in ok("ls")


def test_show_prints_the_start_of_each_message_in_the_order_of_delivery():
    for sizes in {"data_size": 200}, {"count": 4, "message_size": 99}:
        queue = monsync.Queue("cli", create=True, **sizes)
        for message in b"x" * 60, b"y", b"\033'", None, None, b"z" * 99, b"":
            queue.get() if message is None else queue.put(message)
        equal([(each["start"], each["size"]) for each in show()["contents"]],
              [(r"\x1b'", 2), ("z" * 64, 99), ("", 0)])
        assert f"ready      '{'z' * 64}'...\n" in ok("show cli") and "zzz" not in ok("ls")
        monsync.unlink("cli")


def test_show_gives_the_priority_that_each_party_runs_at():
    ok("create monitor cli --priority")
    start_reporter("run cli --")
    has(show()["holders"][0], priority=0)
    start("run cli -- true", before=("chrt", "--fifo", "42"))
    has(await_waiters(1)["waiters"][0], priority=42)
    eventually(lambda: show()["holders"][0]["priority"] == 42)
    equal(ok("show cli").count(", priority 42\n"), 2)


def test_only_the_busy_locks_of_a_set_are_shown():
    ok("create set cli --count 1000000")
    fails(125, "from 0 to 999999", "run cli -- true")
    fails(125, "from 0 to 999999", "run --index 1000000 cli -- true")
    finish("run --index 999999 cli -c", "kill $$")
    holder, _ = start_reporter("run --index 7 cli --")
    ok("run -n --index 8 cli true")
    reader = start("run -s --index 7 cli true")
    state = await_waiters(1)
    has(state, kind="set", count=1000000, inconsistent=[999999], consistent=False)
    equal([(party["op"], party["index"]) for party in state["holders"] + state["waiters"]],
          [("write", 7), ("read", 7)])
    text = ok("show cli")
    assert all(part in text for part in ("write lock 7", "read lock 7", "died: lock 999999")), text

    holder.send_signal(SIGRTMAX)
    equal(reader.wait(), 0)
    warns("repair", "run -s --index 999999 --repair true cli true")
    has(show(), inconsistent=[], consistent=True, holders=[])


def test_a_line_is_a_message_and_show_tells_how_many():
    ok("create queue cli --mode 644")
    long = "x" * 5000
    ok("put cli", before=("sh", "-c", f'printf "one\n\n{long}" | "$0" "$@"'))
    ok("put cli --", "-a b", "c\nd")
    has(show(), kind="queue", messages=5, data_size=65536, flags=[])
    assert "cli: queue, 5 messages, " in ok("ls", user=NOBODY)
    equal(ok("get cli"), "one\n")
    equal(ok("get cli 2"), f"\n{long}\n")
    equal(ok("get -z --all cli"), "-a b\0c\nd\0")
    fails(124, "timed out", "get --timeout 1ms cli")
    fails(125, "monsync put", "run cli -- true")


def test_peek_prints_the_data_and_tells_of_a_death():
    fails(2, "--peekable needs --data-size", "create lock cli --peekable")
    fails(2, "does not apply", "create sem cli --peekable --data-size 4")
    ok("create lock cli2 --data-size 4")
    fails(1, "is not peekable", "peek cli2")
    ok("create mutex cli --peekable --data-size 4 --mode 644")
    has(show(), flags=["peekable"])
    with monsync.Monitor("cli") as monitor:
        monitor.data[:] = b"a\033\0\n"
        fails(124, "timed out", "peek --timeout 0.01 cli")
    equal(ok("peek cli"), "a\033\0\n")
    screen, terminal = os.openpty()
    equal((start("peek cli", stdout=terminal).wait(), os.read(screen, 99)),
          (0, rb"a\x1b\x00\x0a" b"\r\n"))
    finish("run cli -c", "kill -9 $$")
    status, out, err = finish("peek cli")
    equal((status, out, "half-written" in err), (1, "a\033\0\n", True))


def test_put_and_get_wait_for_each_other():
    ok("create queue cli --data-size 64")
    lines = b"".join(b"%d\n" % number for number in range(50))
    consumer = start("get --follow cli")
    producer = start("put cli", stdin=subprocess.PIPE)
    producer.communicate(lines)
    equal((producer.returncode, consumer.stdout.read(len(lines))), (0, lines))


def test_put_says_where_it_stopped_and_get_takes_nothing_that_it_cannot_print():
    ok("create queue cli --data-size 64")
    fails(1, "message 2 has 99 bytes", "put cli a", "x" * 99)
    fails(1, "full at message 2", "put -n cli b c")
    fails(1, "cannot write", "get cli", before=("sh", "-c", '"$0" "$@" >&-'))
    equal(ok("get --all cli"), "a\nb\n")


run(globals(), clean_up)
