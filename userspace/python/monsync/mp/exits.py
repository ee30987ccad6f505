# SPDX-License-Identifier: MIT
"""Telling a clean exit from a death.

To the module, every end of a process is the same. But a correct program may exit with a Lock
acquired or a task undone, for another process to finish. So a process says when it exits cleanly:
a multiprocessing child if its status is 0, and the main process if no exception has ended it.
"""
from __future__ import annotations

import atexit
import functools
import sys
from multiprocessing import process
from typing import Any, Callable

# Each is called once, with whether the exit is clean.
callbacks: list[Callable[[bool], None]] = []


def _exit(clean: bool) -> None:
    for callback in callbacks:
        callback(clean)


@atexit.register
def _exit_main() -> None:
    if process.parent_process() is None:
        _exit(not hasattr(sys, "last_value"))


_standard_bootstrap = getattr(process.BaseProcess, "_bootstrap")


@functools.wraps(_standard_bootstrap)
def _bootstrap(*args: Any, **keywords: Any) -> Any:
    status = _standard_bootstrap(*args, **keywords)
    _exit(status == 0)
    return status


setattr(process.BaseProcess, "_bootstrap", _bootstrap)
