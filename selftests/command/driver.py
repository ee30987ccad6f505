# SPDX-License-Identifier: MIT
"""What the command's suites share. Their objects have names that start with "cli"."""
from __future__ import annotations

import json
import os
import subprocess
from signal import SIGKILL, SIGRTMIN
from typing import Any, Sequence

from support.tap import equal, eventually

import monsync

BUILD = os.environ["MONSYNC_BUILD"]
MONSYNC = f"{BUILD}/monsync"
SIGRT = SIGRTMIN + 1  # musl reserves one more real-time signal than glibc
REPORTER = f"{BUILD}/selftests/command/reporter"
NOBODY = 65534

started: list[subprocess.Popen[bytes]] = []
os.environ.update(PATH=f"{BUILD}:{os.environ['PATH']}", SHELL="/bin/sh")


def start(words: str, *command: str, before: Sequence[str] = (), **how: Any) -> Any:
    how = {"stdout": subprocess.PIPE, "start_new_session": True, **how}
    if "user" in how:  # that user may be unable to reach a checkout in a private home directory
        how |= {"cwd": BUILD, "executable": "./monsync"}
    started.append(subprocess.Popen([*before, MONSYNC, *words.split(), *command], **how))
    return started[-1]


def finish(words: str, *command: str, **how: Any) -> tuple[int, str, str]:
    process = start(words, *command, stderr=subprocess.PIPE, **how)
    out, err = process.communicate()
    return process.returncode, out.decode("ascii"), err.decode()


def ok(words: str, *command: str, **how: Any) -> str:
    status, out, err = finish(words, *command, **how)
    equal((status, err), (0, ""))
    return out


def warns(text: str, words: str, *command: str, **how: Any) -> str:
    status, out, err = finish(words, *command, **how)
    assert status == 0 and text in err, (words, status, out, err)
    return out


def fails(expected: int, text: str, words: str, *command: str, **how: Any) -> None:
    status, out, err = finish(words, *command, **how)
    assert (status, out) == (expected, "") and text in err, (words, status, out, err)


def show(name: str = "cli") -> Any:
    return json.loads(ok(f"show --json {name}"))


def has(actual: dict[str, Any], **expected: object) -> None:
    equal({key: actual[key] for key in expected}, expected)


def await_waiters(count: int) -> Any:
    return eventually(lambda: len((state := show())["waiters"]) == count and state)


def number_from(process: Any) -> int:
    return int(process.stdout.readline())


def start_reporter(words: str, *command: str, **how: Any) -> tuple[Any, int]:
    supervisor = start(words, *(command or [REPORTER]), **how)
    return supervisor, number_from(supervisor)


def status_field(pid: int, name: str) -> str | None:
    try:
        with open(f"/proc/{pid}/status") as status:
            return status.read().split(f"\n{name}:\t")[1].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return None


def is_gone(pid: int) -> bool:
    return status_field(pid, "State") in (None, "Z", "X")


def can_run(pid: int) -> bool:
    pending = status_field(pid, "ShdPnd")
    return pending is not None and not int(pending, 16) & 1 << SIGKILL - 1 and not is_gone(pid)


def clean_up() -> None:
    while started:
        process = started.pop()
        process.kill()
        process.wait()
    for name in os.listdir("/dev/monsync"):
        if name.startswith("cli"):
            monsync.unlink(name)
