# SPDX-License-Identifier: MIT
"""Waiting in an event loop.

The tasks of one loop that wait for the same thing form a line, which has one request: a descriptor
that holds their place in the object's queue, and becomes readable at their turn. Closing it gives
the turn to the next, so a cancelled task loses nothing.
"""
from __future__ import annotations

import os
import weakref
from collections import OrderedDict
from errno import ETIMEDOUT
from typing import TYPE_CHECKING, Any, Callable, Hashable, TypeVar

from . import _core
from ._handle import Handle
from ._waiting import Timer

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

T = TypeVar("T")

NO_REQUEST = -1


def _running_loop() -> AbstractEventLoop:
    import asyncio  # which takes long, and which most programs never need

    return asyncio.get_running_loop()


class _Waiter:
    def __init__(self, loop: AbstractEventLoop) -> None:
        self._loop = loop
        self._woken = loop.create_future()

    def wake(self) -> None:
        if not (self._woken.done() or self._loop.is_closed()):
            self._woken.set_result(None)

    def fail(self, error: OSError) -> None:
        if not self._woken.done():
            self._woken.set_exception(error)

    async def sleep(self, timer: Timer) -> None:
        """Returns when it is woken or time is up."""
        alarm = None if (left := timer.left()) is None else self._loop.call_later(left, self.wake)
        try:
            await self._woken
        finally:
            if alarm:
                alarm.cancel()
        self._woken = self._loop.create_future()


async def until_readable(request: int, timer: Timer) -> None:
    """For a request that is one task's own. It also returns when time is up."""
    loop = _running_loop()
    waiter = _Waiter(loop)
    loop.add_reader(request, waiter.wake)
    try:
        await waiter.sleep(timer)
    finally:
        loop.remove_reader(request)


class _Line:
    def __init__(self, loop: AbstractEventLoop) -> None:
        self.loop = loop
        self.request = NO_REQUEST

    def listen(self, request: int, callback: Callable[[], None]) -> None:
        self.request = request
        self.loop.add_reader(request, callback)

    def close_request(self) -> None:
        request, self.request = self.request, NO_REQUEST
        if request != NO_REQUEST:
            self.loop.remove_reader(request)
            os.close(request)


L = TypeVar("L", bound=_Line)

# A line lasts for as long as a task is in it.
_lines: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()


def _line_for(kind: type[L], key: Hashable) -> L:
    loop = _running_loop()
    line: L | None = _lines.get((kind, loop, key))
    if line is None:
        line = _lines[kind, loop, key] = kind(loop)
    return line


class _Turns(_Line):
    """The request is the first task's. When that task goes, the line starts the next one's."""

    def __init__(self, loop: AbstractEventLoop) -> None:
        super().__init__(loop)
        self.waiters: OrderedDict[_Waiter, Callable[[], int]] = OrderedDict()
        self.has_fired = self.has_ended = False

    def first(self) -> _Waiter:
        return next(iter(self.waiters))

    def _fire(self) -> None:
        self.has_fired = True
        self.first().wake()

    def renew_request(self, has_ended: Callable[[], bool]) -> None:
        self.close_request()
        self.has_fired = False
        if not self.waiters or self.loop.is_closed():
            return
        try:
            self.listen(self.waiters[self.first()](), self._fire)
        except OSError as error:
            self.first().fail(error)
        if not self.has_ended and has_ended():
            self.has_ended = True
            for waiter in self.waiters:
                waiter.wake()


async def in_turn(key: Hashable, attempt: Callable[[int], T | None], start: Callable[[], int],
                  timer: Timer, has_ended: Callable[[], bool] = lambda: False) -> T | None:
    """What attempt(request) gives, unless that is None until time is up.

    start() makes the request. Once has_ended() is true, every task in the line tries once more.
    """
    result = attempt(NO_REQUEST)
    if result is not None or timer.expired():
        return result
    line = _line_for(_Turns, key)
    me = _Waiter(line.loop)
    line.waiters[me] = start
    try:
        while result is None and not timer.expired():
            if line.first() is me and (line.has_fired or line.request == NO_REQUEST):
                line.renew_request(has_ended)
            await me.sleep(timer)
            result = attempt(line.request if line.first() is me else NO_REQUEST)
        return result
    finally:
        was_first = line.first() is me
        del line.waiters[me]
        if was_first:
            line.renew_request(has_ended)


class _Signals(_Line):
    """One request waits on a condition for all the tasks, and the module counts their signals."""

    def __init__(self, loop: AbstractEventLoop) -> None:
        super().__init__(loop)
        self.asleep: OrderedDict[ConditionWaiter, None] = OrderedDict()
        self.nr_users = 0

    def update(self, action: int = _core.LOOK) -> None:
        signals, broadcast, outcome = _core.share(self.request, action)
        unwanted = max(signals - len(self.asleep), 0)
        for _ in range(signals - unwanted):
            self._wake_first(0).has_signal = True
        while broadcast and self.asleep:
            self._wake_first(outcome)
        for _ in range(unwanted):  # for a task that was abandoned just as it was signalled
            self.update(_core.PASS_SIGNAL)

    def _wake_first(self, result: int) -> ConditionWaiter:
        waiter = self.asleep.popitem(last=False)[0]
        waiter.result = result
        waiter.wake()
        return waiter


class ConditionWaiter(_Waiter):
    """A task that has joined a condition. It is made inside the monitor."""

    result = -ETIMEDOUT
    has_signal = False

    def __init__(self, handle: Handle, cond: int) -> None:
        line = self._line = _line_for(_Signals, (handle, cond))
        super().__init__(line.loop)
        if line.nr_users:
            line.update(_core.ADD_WAITER)
        else:
            line.listen(handle.request(_core.WAIT, cond), line.update)
            try:
                line.update()
            except ConnectionResetError:
                line.close_request()
                raise
        line.asleep[self] = None
        line.nr_users += 1

    def leave(self, acts_on_signal: bool) -> int:
        """Gives 0, OWNER_DIED, -ECONNRESET or -ETIMEDOUT."""
        line = self._line
        try:
            if self in line.asleep:
                line.update()
            if self in line.asleep:
                del line.asleep[self]
                line.update(_core.DROP_WAITER)
            elif self.has_signal:
                line.update(_core.USE_SIGNAL if acts_on_signal else _core.PASS_SIGNAL)
        finally:
            line.nr_users -= 1
            if not line.nr_users:
                line.close_request()
        return self.result
