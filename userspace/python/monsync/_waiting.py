# SPDX-License-Identifier: MIT
"""Time limits, and waiting in an event loop.

A task waits on a request: a descriptor that holds its place in the object's queue and becomes
readable at its turn. Closing it gives the turn to the next, so a cancelled task loses nothing.
"""
from __future__ import annotations

import os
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


def as_task(call: Callable[[], T]) -> T:
    """Makes a call on a queue for the running task, which the end of a stream tells from others."""
    if (task := current_task()) is None:
        return call()
    thread = _core.switch_task(_task_numbers.get(task, 0))
    try:
        return call()
    finally:
        _task_numbers[task] = _core.switch_task(thread)


async def readable(fd: int, timer: Timer) -> None:
    """Returns when `fd` is readable or time is up."""
    import asyncio

    def wake() -> None:
        if not woken.done():
            woken.set_result(None)

    loop = asyncio.get_running_loop()
    woken: asyncio.Future[None] = loop.create_future()
    loop.add_reader(fd, wake)
    alarm = None if (left := timer.left()) is None else loop.call_later(left, wake)
    try:
        await woken
    finally:
        loop.remove_reader(fd)
        if alarm:
            alarm.cancel()


async def keep_trying(attempt: Callable[[], T | None], watch: Callable[[], int],
                      timeout: float | None) -> T | None:
    """What attempt() gives, unless that is None until time is up. watch() says when to try."""
    timer = Timer(timeout)
    result = attempt()
    while result is None and not timer.expired():
        fd = watch()
        try:
            await readable(fd, timer)
            result = attempt()
        finally:
            os.close(fd)
    return result
