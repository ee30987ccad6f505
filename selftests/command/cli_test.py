# SPDX-License-Identifier: MIT
"""The monsync command: its usage and errors, and making and removing objects."""
import json
import os
import subprocess

from driver import NOBODY, await_waiters, clean_up, fails, finish, has, ok, show, start, warns
from support.tap import equal, eventually, run

import monsync


def test_help_and_version_go_to_standard_output():
    assert "monsync jobserver" in ok("--help")
    equal({ok("--help"), ok("help")}, {ok("-h")})
    assert ok("--version").startswith("monsync 2.")
    with open("/dev/full", "w") as full:
        equal(start("--help", stdout=full, stderr=subprocess.DEVNULL).wait(), 1)


def test_each_subcommand_has_its_own_help_with_an_example():
    synopsis = ok("help").split("\n\n")[0]
    names = [line.split("monsync ")[1].split()[0] for line in synopsis.splitlines()]
    equal(len(names), 17)
    for name in names[:-1]:
        text = ok(f"{name} --help")
        equal(ok(f"help {name}"), text)
        assert text.startswith(f"usage: monsync {name} ") and "\nExample: " in text, text
        assert max(map(len, text.splitlines())) <= 80, text
    assert "--attempts" in ok("work --help") and "--attempts" not in ok("run --help")
    fails(125, "Try 'monsync work --help'", "work")


def test_create_applies_every_option():
    ok("create sem cli --value 2 --max=5 --fifo --mode 640 --data-size 4K")
    has(show(), name="cli", kind="sem", value=2, max=5, flags=["fifo"], mode="0640", uid=0,
        data_size=4096, consistent=True, holders=[], waiters=[], last_deadlock=[])
    ok("create --hoare --recursive mutex cli2 --priority --data-size 8 --undo-size 1K")
    ok("create lock --prefer-writers -- /dev/monsync/cli3")
    listed = {entry["name"]: entry for entry in json.loads(ok("ls --json"))}
    assert "control" not in listed
    has(listed["cli2"], kind="monitor", flags=["hoare", "recursive", "priority"], value=None,
        mode="0600", undo_size=1024, count=None, messages=None)
    has(listed["cli3"], kind="rwlock", flags=["prefer-writers"])


def test_create_never_resets_an_object():
    ok("create sem cli --value 2 --exist-ok")
    fails(1, "already exists", "create sem cli")
    fails(1, "another kind: sem", "create mutex cli --exist-ok")
    fails(1, "exists without --fifo", "create sem cli --fifo --exist-ok")
    fails(1, "exists with --data-size 0, not 8", "create sem cli --data-size 8 --exist-ok")
    warns("stay at 2, not 7", "create semaphore cli --value 7 --exist-ok")
    with monsync.Semaphore("cli"):
        ok("create sem cli --value 2 --exist-ok")
    has(show(), value=2)


def test_a_group_can_use_what_is_made_for_it():
    ok(f"create lock cli --group {NOBODY}")
    has(show(), gid=NOBODY, mode="0660")
    ok("run cli -- true", user=NOBODY, group=NOBODY)
    ok("create lock cli --group root --exist-ok")
    has(show(), gid=NOBODY)


def test_a_temporary_object_lasts_as_long_as_its_caller():
    out = ok("create lock cli --temporary", before=("sh", "-ec", '"$0" "$@"; "$0" show cli; :'))
    assert out.startswith("cli: rwlock, temporary, free"), out
    eventually(lambda: not os.path.exists("/dev/monsync/cli"))
    ok("run --create --temporary cli test -e /dev/monsync/cli")
    eventually(lambda: not os.path.exists("/dev/monsync/cli"))


def test_a_temporary_object_does_not_count_as_open():
    for kind in "lock", "sem --value 1", "queue":
        ok(f"create {kind} cli --temporary")
        ok("rm cli")


def test_rm_goes_on_after_a_failure():
    monsync.Monitor("cli", create=True)
    fails(1, "cli2: no such object", "rm cli2 cli")
    assert not os.path.exists("/dev/monsync/cli")
    ok("rm -f cli")
    ok("rm -f")


def test_rm_refuses_an_object_that_is_open_unless_forced():
    for options in "", "--slots 1":
        holder = start(f"run --create {options} cli -c", "echo; read line", stdin=subprocess.PIPE)
        holder.stdout.readline()
        for words in "rm cli", "rm --if-idle cli", "rm -f --if-idle cli", "rm --if-empty cli":
            fails(1, "in use", words)
        ok("rm -f --if-empty cli")
        ok(f"run --create {options} cli true")
        ok("rm cli")
        holder.stdin.close()


def test_rm_does_not_hide_a_death():
    finish("run --create cli -c", "kill $$")
    warns("last holder died", "rm --if-idle cli")


def test_bad_usage_names_the_mistake():
    for text, words in [
        ("no subcommand", ""), ("unknown subcommand", "list"), ("unknown kind", "create x cli"),
        ("no option '--js'", "ls --js"), ("takes no value", "ls --json=1"),
        ("usage: monsync show", "show"), ("needs a value", "create sem cli --value"),
        ("--hoare does not apply", "create sem cli --hoare"),
        ("choose one", "create rwlock cli --fifo --prefer-readers"),
        ("more than --max", "create sem cli --value 2 --max 1"),
        ("--value must", "create sem cli --value -1"), ("N must", "up cli 4294967297"),
        ("--mode must", "create sem cli --mode 0"), ("--mode must", "create sem cli --mode 68"),
        ("--data-size must", "create sem cli --data-size 99999999999G"),
        ("--timeout must", "down --timeout nan cli"), ("--timeout must", "down --timeout 1x cli"),
        ("needs --count", "create set cli"), ("to 16777216", "create set cli --count 0"),
        ("needs --data-size", "create lock cli --undo-size 1"),
        ("no group 'none'", "create lock cli --group none"),
    ]:
        fails(2, text, words)
    fails(125, "usage: monsync run", "run cli")
    fails(125, "--tokens must", "run --tokens 0 cli -- true")
    fails(125, "--slots needs --create", "run --slots 2 cli -- true")
    fails(125, "-E must be a number from 0 to 255", "run -E 256 cli true")
    fails(125, "one word", "run cli -c echo ran")


def test_errors_name_the_cause_and_the_remedy():
    monsync.Monitor("cli", create=True)
    for text, name in [("no '/'", "/var/lock/cli"), ("only A-Z", "cli!"), ("dot", ".cli"),
                       ("at most 128", "c" * 129), ("reserved", "control")]:
        fails(1, text, "create lock", name)
    fails(125, "monsync create", "run cli2 -- true")
    fails(1, "needs a semaphore", "up cli")
    fails(125, "needs a semaphore", "jobserver cli -- true")
    fails(125, "needs a semaphore", "run --tokens 1 cli -- true")
    fails(125, "needs an rwlock", "run --read cli -- true")
    fails(125, "chmod", "run cli -- true", user=NOBODY)
    fails(1, "/dev/monsync/control", "create sem cli2", user=NOBODY)
    fails(1, "has uid 0, gid 0 and mode 600", "create monitor cli --exist-ok", user=NOBODY)


def test_a_missing_or_copied_dev_is_named_as_the_cause():
    monsync.Monitor("cli", create=True)
    script = """
        mkdir -p /tmp/cli-dev && mount -t tmpfs tmpfs /tmp/cli-dev &&
            cp -a /dev/monsync /tmp/cli-dev && mount --bind /tmp/cli-dev /dev || exit
        monsync run cli -- true
        monsync create lock cli2
        monsync create lock cli2 --exist-ok
        monsync run --create cli2 true
        mount -t tmpfs tmpfs /dev
        monsync ls
        mount -t tmpfs tmpfs /sys/module
        monsync show cli"""
    lines = subprocess.run(["unshare", "-m", "sh", "-c", script], capture_output=True,
                           text=True).stderr.splitlines()
    causes = ["is a copy"] * 4 + ["is missing here", "is not loaded"]
    assert len(lines) == len(causes) and all(map(str.__contains__, lines, causes)), lines


def test_down_waits_for_up():
    warns("has no tokens", "create sem cli --max 3")
    fails(124, "timed out", "down --timeout 0 cli")
    fails(124, "timed out", "down --timeout 0.01s cli")
    fails(1, "maximum", "down cli 4")
    down = start("down --timeout 99999999999999999h cli 2")
    [waiter] = await_waiters(1)["waiters"]
    has(waiter, pid=down.pid, command="monsync", op="down", state="queued", count=2)
    assert waiter["waited_ns"] > 0
    assert f"pid {down.pid} (monsync): down 2, for " in ok("ls")
    ok("up cli 3")
    equal(down.wait(), 0)
    has(show(), value=1)
    fails(1, "maximum", "up cli 3")


def test_completion_depends_on_the_context():
    monsync.Monitor("cli-complete", create=True)
    cases = {
        "jo": "jobserver", "create r": "rwlock", "create sem x --v": "--value",
        "create monitor x --v": "", "show cli-c": "cli-complete", "show contr": "",
        "run --timeout = 1 cli-c": "cli-complete", "run --tokens cli-c": "",
        "run x ''": "--", "run x -- mapfil": "mapfile",
        "run -nw 1 cli-c": "cli-complete", "run --create x mapfil": "mapfile",
        "create set x --co": "--count", "get x --f": "--follow",
        "rm --i": "--if-idle --if-empty", "move x cli-c": "cli-complete", "ma": "mark-consistent",
        "work -j 4 - mapfil": "mapfile",
    }
    script = ". userspace/cli/monsync.bash\n" + "".join(
        f'COMP_WORDS=(monsync {line}) COMP_CWORD={len(line.split())}\n'
        '_monsync; echo "${COMPREPLY[*]}"\n' for line in cases)
    offers = subprocess.check_output(["bash", "-c", script], text=True, env={"PATH": "/none"},
                                     executable="/bin/bash")
    equal(offers.splitlines(), list(cases.values()))


run(globals(), clean_up)
