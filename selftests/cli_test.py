# SPDX-License-Identifier: MIT
"""The monsync command."""
import fcntl
import json
import os
import signal
import subprocess
import termios
import threading
from signal import SIGINT, SIGKILL, SIGRTMAX, SIGRTMIN, SIGTERM

from support.tap import equal, eventually, run

import monsync

BUILD = os.environ["MONSYNC_BUILD"]
MONSYNC = f"{BUILD}/monsync"
PROBE = f"{BUILD}/selftests/cli/probe"
NOBODY = 65534
TELL = 'echo "${MONSYNC_OWNER_DIED-unset}"'
# A probe that is the command's grandchild, and in another session.
FAMILY = ("sh", "-c", f"setsid {PROBE} & wait")

started = []


def start(words, *command, before=(), **how):
    how = {"stdout": subprocess.PIPE, "start_new_session": True, **how}
    started.append(subprocess.Popen([*before, MONSYNC, *words.split(), *command], **how))
    return started[-1]


def finish(words, *command, **how):
    process = start(words, *command, stderr=subprocess.PIPE, **how)
    out, err = process.communicate()
    return process.returncode, out.decode("ascii"), err.decode()


def ok(words, *command, **how):
    status, out, err = finish(words, *command, **how)
    equal((status, err), (0, ""))
    return out


def fails(expected, text, words, *command, **how):
    status, out, err = finish(words, *command, **how)
    assert (status, out) == (expected, "") and text in err, (words, status, out, err)


def show(name="cli"):
    return json.loads(ok(f"show --json {name}"))


def has(actual, **expected):
    equal({key: actual[key] for key in expected}, expected)


def await_waiters(count):
    return eventually(lambda: len((state := show())["waiters"]) == count and state)


def number_from(process):
    return int(process.stdout.readline())


def start_probe(words, *command, **how):
    front = start(words, *(command or [PROBE]), **how)
    return front, number_from(front)


def status_field(pid, name):
    try:
        with open(f"/proc/{pid}/status") as status:
            return status.read().split(f"\n{name}:\t")[1].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return None


def is_gone(pid):
    return status_field(pid, "State") in (None, "Z", "X")


def can_run(pid):
    pending = status_field(pid, "ShdPnd")
    return pending and not int(pending, 16) & 1 << SIGKILL - 1 and not is_gone(pid)


def clean_up():
    while started:
        process = started.pop()
        process.kill()
        process.wait()
    for name in os.listdir("/dev/monsync"):
        if name.startswith("cli"):
            monsync.unlink(name)


def test_help_and_version_go_to_standard_output():
    assert "monsync jobserver" in ok("--help")
    equal(ok("run --help"), ok("-h"))
    assert ok("--version").startswith("monsync 1.")
    with open("/dev/full", "w") as full:
        equal(start("--help", stdout=full, stderr=subprocess.DEVNULL).wait(), 1)


def test_create_applies_every_option():
    ok("create sem cli --value 2 --max=5 --fifo --mode 640 --data-size 4K")
    has(show(), name="cli", kind="sem", value=2, max=5, flags=["fifo"], mode="0640", uid=0,
        data_size=4096, consistent=True, holders=[], waiters=[], last_deadlock=[])
    ok("create --hoare --recursive monitor cli2")
    ok("create rwlock --prefer-writers -- /dev/monsync/cli3")
    listed = {entry["name"]: entry for entry in json.loads(ok("ls --json"))}
    assert "control" not in listed
    has(listed["cli2"], kind="monitor", flags=["hoare", "recursive"], value=None, mode="0600")
    has(listed["cli3"], kind="rwlock", flags=["prefer-writers"])


def test_create_never_resets_an_object():
    ok("create sem cli --value 2 --exist-ok")
    fails(1, "already exists", "create sem cli")
    fails(1, "another kind", "create monitor cli --exist-ok")
    ok("create sem cli --value 7 --exist-ok")
    has(show(), value=2)


def test_rm_goes_on_after_a_failure():
    monsync.Monitor("cli", create=True)
    fails(1, "cli2: no such object", "rm cli2 cli")
    assert not os.path.exists("/dev/monsync/cli")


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
    ]:
        fails(2, text, words)
    fails(125, "usage: monsync run", "run cli true")
    fails(125, "--tokens must", "run --tokens 0 cli -- true")


def test_errors_name_the_cause_and_the_cure():
    monsync.Monitor("cli", create=True)
    fails(1, "bad name; use", "create sem a/b")
    fails(125, "monsync create", "run cli2 -- true")
    fails(1, "needs a semaphore", "up cli")
    fails(125, "needs a semaphore", "jobserver cli -- true")
    fails(125, "needs a semaphore", "run --tokens 1 cli -- true")
    fails(125, "needs an rwlock", "run --read cli -- true")
    fails(125, "chmod", "run cli -- true", user=NOBODY)
    fails(1, "/dev/monsync/control", "create sem cli2", user=NOBODY)
    hidden = ("unshare", "-m", "sh", "-c", 'mount -t tmpfs tmpfs /dev && "$0" ls; "$0" "$@"')
    equal(finish("show cli", before=hidden)[2].count("modprobe monsync"), 2)


def test_down_waits_for_up():
    ok("create sem cli --max 3")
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


def test_run_holds_each_kind_for_as_long_as_the_command_runs():
    for kind, options, op, count in [("monitor", "", "enter", 1), ("rwlock", "", "write", 1),
                                     ("rwlock", "--read", "read", 1),
                                     ("sem --value 2", "--tokens 2", "borrow", 2)]:
        ok(f"create {kind} cli")
        front, probe = start_probe(f"run {options} cli --")
        [holder] = show()["holders"]
        has(holder, op=op, count=count, command="run:probe")
        equal(sorted(os.listdir(f"/proc/{probe}/fd")), ["0", "1", "2"])
        fails(124, "timed out", "run --timeout 1ms cli -- echo ran")
        os.kill(probe, SIGRTMAX)
        equal(front.wait(), 0)
        has(show(), holders=[], deaths=0)
        monsync.unlink("cli")


def test_run_passes_on_the_exit_status():
    monsync.Monitor("cli", create=True)
    fails(42, "", "run cli -- sh -c", "exit 42", before=("env", "--ignore-signal=CHLD"))
    fails(127, "cannot run", "run cli -- /missing")
    fails(126, "cannot run", "run cli -- /dev/null")
    has(show(), consistent=True, deaths=0)


def test_run_leaves_the_signal_dispositions_as_they_were():
    monsync.Monitor("cli", create=True)
    env = ("env", "--ignore-signal=CHLD,HUP", "--block-signal=USR1")
    report = ("grep", "^Sig[BI]", "/proc/self/status")
    equal(ok("run cli --", *report, before=env), subprocess.check_output(env + report, text=True))


def test_a_killed_command_is_a_dead_owner_until_a_writer_succeeds():
    monsync.RWLock("cli", create=True)
    fails(-SIGTERM, "", "run cli -- sh -c", "kill $$")
    assert "OWNER DIED" in ok("show cli")
    equal(ok("run --read cli -- sh -c", TELL), "1\n")
    equal(finish("run cli -- sh -c", f"{TELL}; exit 3")[:2], (3, "1\n"))
    equal(ok("run cli -- sh -c", TELL), "1\n")
    equal(ok("run cli -- sh -c", TELL, env={**os.environ, "MONSYNC_OWNER_DIED": "1"}), "unset\n")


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


def test_jobserver_keeps_the_other_makeflags():
    monsync.Semaphore("cli", create=True, value=1)
    for given, before, after in [("ks --jobserver-auth=8,9 -I a\\ -- -- A=b\\ c",
                                  "ks -I a\\ --", " -- A=b\\ c"), ("-- A=b", "", " -- A=b")]:
        flags = ok("jobserver cli -- printenv MAKEFLAGS", env={**os.environ, "MAKEFLAGS": given})
        equal(flags.translate(dict.fromkeys(b"0123456789")),
              f"{before} -j --jobserver-auth=,{after}\n")


def start_build(jobs):
    """A recursive make, whose jobs are probes."""
    targets = " ".join(f"job{number}" for number in range(jobs))
    with open(f"/tmp/cli{jobs}.mk", "w") as makefile:
        makefile.write(f"all:; @$(MAKE) -srf {makefile.name} {targets}\n"
                       f"{targets}:; @{PROBE} cli-census\n")
    return start(f"jobserver cli -- make -srf {makefile.name}")


def running_jobs():
    return sum(bool(can_run(job["pid"])) for job in show("cli-census")["holders"])


def test_builds_share_a_pool_and_a_killed_one_returns_its_tokens():
    monsync.Semaphore("cli", create=True, value=3)
    monsync.Semaphore("cli-census", create=True, value=100)
    doomed = start_build(2)
    number_from(doomed), number_from(doomed)
    survivor = start_build(6)
    jobs = [number_from(survivor)]
    equal((running_jobs(), show()["value"]), (3, 0))
    fails(124, "timed out", "jobserver --timeout 0 cli -- make")

    doomed.kill()
    jobs += [number_from(survivor), number_from(survivor)]
    for _ in range(3):
        equal(running_jobs(), 3)
        os.kill(jobs.pop(0), SIGRTMAX)
        jobs.append(number_from(survivor))
    for job in jobs:
        os.kill(job, SIGRTMAX)
    equal(survivor.wait(), 0)
    has(show(), value=3, holders=[])


def test_tokens_return_when_make_itself_is_killed():
    monsync.Semaphore("cli", create=True, value=3)
    monsync.Semaphore("cli-census", create=True, value=100)
    build = start_build(4)
    jobs = [number_from(build) for _ in range(3)]
    os.kill(int(status_field(status_field(jobs[0], "PPid"), "PPid")), SIGKILL)
    equal(build.wait(), -SIGKILL)
    equal((running_jobs(), show()["value"]), (0, 3))


def test_completion_offers_what_fits():
    monsync.Monitor("cli-complete", create=True)
    cases = {
        "jo": "jobserver", "create r": "rwlock", "create sem x --v": "--value",
        "create monitor x --v": "", "show cli-c": "cli-complete", "show contr": "",
        "run --timeout = 1 cli-c": "cli-complete", "run --tokens cli-c": "",
        "run x ''": "--", "run x -- mapfil": "mapfile",
    }
    script = ". userspace/cli/monsync.bash\n" + "".join(
        f'COMP_WORDS=(monsync {line}) COMP_CWORD={len(line.split())}\n'
        '_monsync; echo "${COMPREPLY[*]}"\n' for line in cases)
    offers = subprocess.check_output(["bash", "-c", script], text=True, env={"PATH": "/none"},
                                     executable="/bin/bash")
    equal(offers.splitlines(), list(cases.values()))


run(globals(), clean_up)
