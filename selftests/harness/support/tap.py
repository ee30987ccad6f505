# SPDX-License-Identifier: MIT
"""What the Python suites share. Importing unittest takes seconds under emulation."""
from __future__ import annotations

import os
import signal
import sys
import time
from typing import Any, Callable, NoReturn

PATIENCE = 120

# The package under test is the one that make has built, unless MONSYNC_PACKAGE says where.
sys.path.insert(0, os.environ.get("MONSYNC_PACKAGE") or
                os.path.abspath(os.environ.get("MONSYNC_BUILD", "build") + "/python"))


def equal(actual: object, expected: object) -> None:
    assert actual == expected, f"{actual!r} is not {expected!r}"


class raises:
    """The block must raise `kind`, with `text` in its message.

    It is not a @contextmanager: in some Pythons, such as Debian 13's, a generator that catches an
    exception makes a reference cycle, which keeps a case's temporary objects for the next to find.
    """

    def __init__(self, kind: type[BaseException], text: str = "") -> None:
        self.kind, self.text = kind, text

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        assert error is not None, f"no {self.kind.__name__}"
        if not isinstance(error, self.kind):
            return False
        assert self.text in str(error), error
        return True


def eventually(condition: Callable[[], Any]) -> Any:
    """Poll until condition() is true, and return it. The case's time limit ends the wait."""
    while not (value := condition()):
        time.sleep(0.005)
    return value


def _give_up(*_: object) -> None:
    raise AssertionError(f"still running after {PATIENCE} s")


def run(names: dict[str, Any], clean_up: Callable[[], None] = lambda: None) -> NoReturn:
    """Run each function called test_*, and print TAP."""
    cases = [name for name in names if name.startswith("test_")]
    failed = False
    print(f"TAP version 13\n1..{len(cases)}")
    for number, name in enumerate(cases, 1):
        result = "ok"
        signal.signal(signal.SIGALRM, _give_up)
        signal.alarm(PATIENCE)
        try:
            names[name]()
        except Exception:
            sys.excepthook(*sys.exc_info())
            result, failed = "not ok", True
        clean_up()
        print(result, number, name.removeprefix("test_"))
    # The exit waits for any thread that a failed case has left.
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(PATIENCE)
    sys.exit(failed)
