# SPDX-License-Identifier: MIT
"""What the suites of the Python package share."""
from __future__ import annotations

import os
import signal
import sys
import threading
from typing import Any, Callable

from support.tap import equal, eventually


def in_thread(function: Callable[..., object], *args: object) -> threading.Thread:
    thread = threading.Thread(target=function, args=args, daemon=True)
    thread.start()
    return thread


def in_child(function: Callable[[], object]) -> int:
    """Its status is 0 unless function() raises."""
    if pid := os.fork():
        return pid
    try:
        function()
        os._exit(0)
    except BaseException:
        sys.excepthook(*sys.exc_info())
        os._exit(1)


def status_of(pid: int) -> int:
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def die() -> None:
    os.kill(os.getpid(), signal.SIGKILL)


def kill(pid: int) -> None:
    os.kill(pid, signal.SIGKILL)
    equal(status_of(pid), -signal.SIGKILL)


def be_killed_in(hold: Any, work: Callable[[Any], object] = lambda _: None) -> None:
    """A child enters `hold`, does the work, and is killed."""
    def victim() -> None:
        with hold as value:
            work(value)
            die()
    hold._used = True
    equal(status_of(in_child(victim)), -signal.SIGKILL)


def holders(obj: Any) -> int:
    return len(obj.inspect().holders)


def waiters(obj: Any) -> int:
    return len(obj.inspect().waiters)


def await_waiters(obj: Any, count: int = 1) -> None:
    eventually(lambda: waiters(obj) == count)


def descriptors() -> int:
    return len(os.listdir("/proc/self/fd"))


def interrupt(signo: int = signal.SIGINT) -> None:
    signal.pthread_kill(threading.main_thread().ident or 0, signo)


def interrupt_at_any_moment(*holds: tuple[Any, Any]) -> None:
    """Ctrl-C comes ever later into a loop of `with`, for each object and its hold in turn."""
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for turn in range(200):
        obj, hold = holds[turn % len(holds)]
        try:
            signal.setitimer(signal.ITIMER_REAL, 0.0005 + turn * 0.000005)
            while True:
                with hold:
                    pass
        except KeyboardInterrupt:
            equal(holders(obj), 0)
