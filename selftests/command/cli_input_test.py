# SPDX-License-Identifier: MIT
"""The monsync command: parsing arguments and input, and not losing or garbling messages."""
import os
import signal
import subprocess
import tempfile

from driver import await_waiters, clean_up, fails, finish, has, ok, show, start, warns
from support.tap import equal, run

import monsync


def test_options_after_the_command_name_go_to_the_command():
    ok("create sem cli --value 2")
    ok("create queue cli2 --count 1 --message-size 8")
    ok("put cli2 last")
    ok("shutdown cli2")
    job = "printf", "%s,", "-h", "--timeout", "--", "--help"
    for words in ("run cli", "run --timeout 5 cli", "run cli --timeout 5", "run cli -n --",
                  "jobserver cli"):
        equal(ok(words, *job), "-h,--timeout,--,--help,")
    equal(ok("work cli2", *job), "-h,--timeout,--,--help,last,")
    fails(125, "no option '--time'", "run --time 5 cli true")
    fails(125, "put quotes round it", "run cli -c echo hi")


def test_put_never_mistakes_a_message_for_the_help_option():
    ok("create queue cli")
    fails(2, "write '--' before the messages", "put cli df -h")
    assert "get" in ok("get cli 3 --help")
    fails(2, "goes after '--'", "put cli ls -l")
    ok("put cli -- df -h")
    equal(ok("get --all cli"), "df\n-h\n")


def test_sizes_and_times_are_taken_as_people_type_them():
    for size, value in [("4k", 4096), ("4KiB", 4096), ("4 Ki", 4096), ("1.5m", 3 << 19), ("9B", 9)]:
        ok("create lock cli --data-size", size)
        has(show(), data_size=value)
        ok("rm cli")
    for time in ("1d", "2min", "1.5 hours", "5sec"):
        ok("run --create cli --timeout", time, "true")
    for why, words in [("1000s or in 1024s", "--data-size 4KB"),
                       ("whole number", "--data-size 0.5"),
                       ("thousands or a fraction", "--data-size 1,500")]:
        fails(2, why, f"create lock cli2 {words}")
    for why, time in [("minutes or months", "1M"), ("hours and minutes", "1:30"), ("like", "1e3"),
                      ("like", "1.2.3"), ("like", "1m,min"), ("like", ".")]:
        fails(2, why, f"down --timeout {time} cli")


def test_a_service_account_can_repair():
    for shell in ("/usr/sbin/nologin", "/bin/false"):
        finish("run --create cli -c", "kill -9 $$")
        equal(warns("running the repair", "run cli --repair", "echo mended", "-c", "echo ran",
                    env=os.environ | {"SHELL": shell}), "mended\nran\n")
    equal(ok("run cli -c", "hello", env=os.environ | {"SHELL": "/bin/echo"}), "-c hello\n")


def test_a_get_whose_reader_has_gone_takes_nothing():
    ok("create queue cli")
    waiting = start("get cli")
    await_waiters(1)
    waiting.stdout.close()
    equal(waiting.wait(), -signal.SIGPIPE)
    ok("put cli a")
    reader, writer = os.pipe()
    os.close(reader)
    equal(start("get cli", stdout=writer).wait(), -signal.SIGPIPE)
    equal(start("get --all cli", stdout=writer).wait(), -signal.SIGPIPE)
    equal(ok("get --all cli"), "a\n")
    equal(start("get --all cli", stdout=writer).wait(), 0)
    os.close(writer)


def test_gets_that_append_to_one_file_keep_their_lines_whole():
    lines = sorted(b"%c" % (65 + number % 26) * 9000 for number in range(300))
    queue = monsync.Queue("cli", create=True, data_size=4 << 20)
    for line in lines:
        queue.put(line)
    with tempfile.TemporaryFile("a+b") as file:
        gets = [start("get --all cli", stdout=file) for _ in range(3)]
        equal([get.wait() for get in gets], [0] * 3)
        file.seek(0)
        assert sorted(file.read().splitlines()) == lines


def feed(text, words, *command):
    process = start(words, *command, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
    out, err = process.communicate(text)
    return process.returncode, out, err


def jobs_in(text, options=""):
    """Return work's output and errors for this input, and check that a queue gives the same."""
    ok("create queue cli --count 8")
    put = feed(text, f"put {options} cli")
    ok("shutdown cli")
    queued = feed(b"", "work cli printf", "[%s]")
    direct = feed(text, f"work {options} - printf", "[%s]")
    equal((queued[1], put[2]), direct[1:])
    equal((put[0], direct[0]), (1, 125) if put[2] else (0, 0))
    return direct[1:]


def test_a_list_gives_the_same_jobs_however_it_was_saved():
    for text in (b"a\nb c\n", b"a\nb c", b"a\r\nb c\r\n", b"\xef\xbb\xbfa\r\nb c",
                 b"\xef\xbb\xbf\r\na\n\n\r\nb c\n\n"):
        equal(jobs_in(text), (b"[a][b c]", b""))
    for option in "-z", "-0":
        equal(jobs_in(b"\xef\xbb\xbfa\r\n\0b\r", option), (b"[\xef\xbb\xbfa\r\n][b\r]", b""))
    equal(jobs_in(b"a\rb\n\xef\xbb\xbfc\n"), (b"[a\rb][\xef\xbb\xbfc]", b""))


def test_a_zero_byte_in_a_list_is_an_error_that_names_the_causes():
    for text in ("a\r\nb".encode("utf-16"), "a\nb".encode("utf-16-be"),
                 "\u65e5\u672c\nb\n".encode("utf-16"), b"a\0b\0"):
        out, err = jobs_in(text)
        assert not out and all(word in err for word in (b"line 1", b"UTF-16", b"-z")), (out, err)
    out, err = jobs_in(b"a\nb\0c\nd\n")
    assert out == b"[a]" and b"line 2" in err, (out, err)


def test_the_smallest_queue_is_the_librarys():
    fails(2, "at least 48", "create queue cli --data-size 47")
    ok("create queue cli --data-size 48")
    ok("put cli 12345678")
    equal(ok("get cli"), "12345678\n")


def test_a_refusal_by_the_quota_says_where_the_limits_are():
    fails(1, "max_data in /sys/module/monsync/parameters", "create mutex cli --data-size 2G")
    assert os.path.exists("/sys/module/monsync/parameters/max_data")


def test_a_line_may_span_many_reads():
    ok("create queue cli --data-size 1M")
    text = b"".join(b"%c" % letter * 100_001 + b"\r\n" for letter in b"abc")
    equal(feed(text, "put cli"), (0, b"", b""))
    equal(start("get --all cli").stdout.read(), text.replace(b"\r", b""))


def test_rm_refuses_a_queue_that_has_messages():
    for sizes in ("", "--count 2 --message-size 8"):
        ok(f"create queue cli {sizes}")
        ok("put cli a")
        for words in "rm cli", "rm --if-idle cli", "rm -f --if-empty cli":
            fails(1, "has 1 message", words)
        ok("rm -f --if-idle cli")
        ok(f"create queue cli {sizes} --populate")
        ok("rm --if-empty -f cli cli2")
    queue = monsync.Queue("cli", create=True, count=1, message_size=1)
    queue.put(b"a")
    with queue.take():
        fails(1, "has 1 message", "rm --if-empty cli")
    with queue.reserve():
        fails(1, "has 1 message", "rm --if-empty cli")
    os.unlink("/dev/monsync/cli")
    ok("rm --if-empty -f cli")
    fails(1, "exists", "create queue cli")


def test_no_error_sends_a_control_character_to_the_terminal():
    evil = "\033[2J\x9b\r"
    for words in ([evil], ["show", evil], ["rm", evil], ["create", evil, "cli"],
                  ["ls", "--" + evil],
                  ["down", "--timeout", evil, "cli"], ["run", "--create", "cli", evil],
                  ["create", "lock", "cli2", "--group", evil]):
        status, _, err = finish("", *words)
        assert status and r"\x1b[2J\xc2\x9b\x0d" in err and err.replace("\n", "").isprintable(), err


run(globals(), clean_up)
