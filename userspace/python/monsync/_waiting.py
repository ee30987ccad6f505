# SPDX-License-Identifier: MIT
"""Time limits, and the identity of a task."""
from __future__ import annotations

import sys
import time
import weakref
from errno import ETIMEDOUT
from typing import Callable, TypeVar

from . import _core

T = TypeVar("T")


class Timer:
    def __init__(self, timeout: float | None) -> None:
        if timeout != timeout:
            raise ValueError("a timeout cannot be NaN")
        self._end = None if timeout is None else time.monotonic() + timeout

    def left(self) -> float | None:
        return None if self._end is None else self._end - time.monotonic()

    def expired(self) -> bool:
        return self._end is not None and time.monotonic() >= self._end


def timed_out() -> TimeoutError:
    return TimeoutError(ETIMEDOUT, "timed out")


# What the library calls each task that has taken a message.
_task_numbers: weakref.WeakKeyDictionary[object, int] = weakref.WeakKeyDictionary()


def current_task() -> object:
    """None outside an event loop. This does not import asyncio."""
    asyncio = sys.modules.get("asyncio")
    return asyncio.current_task() if asyncio and asyncio._get_running_loop() else None


def as_task(task: object, call: Callable[[], T]) -> T:
    """Makes a call on a queue for a task, which the end of a stream tells from others."""
    if task is None:
        return call()
    thread = _core.switch_task(_task_numbers.get(task, 0))
    try:
        return call()
    finally:
        _task_numbers[task] = _core.switch_task(thread)
