# SPDX-License-Identifier: MIT
"""Monitors and their conditions."""
from __future__ import annotations

from errno import ECONNRESET, ETIMEDOUT
from typing import TYPE_CHECKING, Callable, TypeVar

from . import _core
from ._handle import Handle, flags_of
from ._hold import AsyncScope, Hold, acquire
from ._lines import ConditionWaiter
from ._logged import Logged
from ._members import WithMembers, member_lost
from ._waiting import Timer

T = TypeVar("T")


class _Reentry(_core.Scope):
    """A task's way out of the monitor and back in, where a dead owner is only noted."""

    owner_died = False

    def _repair(self, handle: Handle, index: int) -> None:
        self.owner_died = True

    async def come_back(self) -> BaseException | None:
        """The task's block needs the monitor, so a cancellation is put off, and returned."""
        import asyncio

        cancelled = None
        while True:
            try:
                await acquire(self, Timer(None))
                return cancelled
            except asyncio.CancelledError as error:
                cancelled = error


class Monitor(Logged, WithMembers, AsyncScope):
    """`with monitor:` enters it. Its conditions are the numbers 0 to 1023.

    A wait or a signal always ends inside the monitor, even if it raises.
    """

    _kind = "monitor"
    _exclusive = _core.ENTER
    _index = 1  # as an item has it: only in a set of monitors is it another

    def __init__(self, name: str | None = None, *, create: bool = False, exclusive: bool = False,
                 temporary: bool = False, mode: int = 0o600, data_size: int = 0,
                 undo_size: int = 0, fifo: bool = False, hoare: bool = False,
                 recursive: bool = False, priority: bool = False, any_thread: bool = False,
                 repair: Callable[[Monitor], object] | None = None, peekable: bool = False,
                 populate: bool = False) -> None:
        flags = flags_of(create=create, exclusive=exclusive, temporary=temporary, fifo=fifo,
                         hoare=hoare, recursive=recursive, priority=priority, any_thread=any_thread,
                         peekable=peekable, populate=populate)
        self._open(_core.MONITOR, name, flags, mode=mode, data_size=data_size, undo_size=undo_size)
        self.repair = repair

    def _attach(self, handle: Handle) -> None:
        super()._attach(handle)
        _core.Scope.__init__(self, handle, _core.ENTER, self._index)

    if TYPE_CHECKING:
        def __enter__(self: T) -> T: ...
        async def __aenter__(self: T) -> T: ...

    def enter(self, timeout: float | None = None) -> Hold:
        """For `with monitor.enter(timeout):`."""
        return Hold(self._handle, _core.ENTER, self._index, timeout, self)

    def signal(self, cond: int) -> None:
        """Wake the condition's longest waiter, if it has any."""
        handle = self._holding_handle()
        if handle.changes and handle.flags & _core.HOARE and any(
                waiter.state == "condition" and waiter.cond == cond
                for waiter in self.inspect().waiters):
            with handle.letting_others_in():
                self.signal(cond)
        elif handle.signal(cond) == _core.OWNER_DIED:
            self._repair(handle)

    def signal_leave(self, cond: int) -> None:
        """A release() that passes the monitor straight to the condition's longest waiter."""
        self._signal_leave(cond)

    def broadcast(self, cond: int) -> None:
        """Wake all its waiters."""
        self._holding_handle().broadcast(cond)

    def wait(self, cond: int, timeout: float | None = None) -> bool:
        """True if signalled; False after the timeout, a signal handler or a repair."""
        return self._wait(cond, timeout) == 0

    def wait_for(self, cond: int, predicate: Callable[[], T], timeout: float | None = None) -> T:
        """Wait until predicate() is true or time runs out, and return its last value."""
        timer, result = Timer(timeout), 0
        while not (value := predicate()) and result != -ETIMEDOUT:
            result = self._wait(cond, timer.left())
        return value

    async def wait_async(self, cond: int, timeout: float | None = None) -> bool:
        """wait(), inside `async with`. A task that is cancelled passes its signal on."""
        return await self._wait_async(cond, Timer(timeout)) == 0

    async def wait_for_async(self, cond: int, predicate: Callable[[], T],
                             timeout: float | None = None) -> T:
        """wait_for(), inside `async with`."""
        timer, result = Timer(timeout), 0
        while not (value := predicate()) and result != -ETIMEDOUT:
            result = await self._wait_async(cond, timer)
        return value

    def _wait(self, cond: int, timeout: float | None) -> int:
        if self._tasks_hold():
            raise RuntimeError("inside `async with`, use wait_async() or wait_for_async()")
        handle = self._handle
        if handle.changes and (timeout is None or timeout > 0):
            with handle.letting_others_in():
                return self._wait(cond, timeout)
        result = self._suspend(cond, timeout)
        if result == _core.OWNER_DIED:
            self._repair(handle, self._index)
        return result

    def _suspend(self, cond: int, timeout: float | None, /) -> int:
        return self._handle.wait(cond, timeout)

    async def _wait_async(self, cond: int, timer: Timer) -> int:
        handle = self._tasks_hold()
        if handle is None:
            raise RuntimeError("a task can wait only inside `async with` on the monitor")
        if handle.flags & _core.HOARE:
            raise RuntimeError("a task cannot wait in a Hoare monitor")
        if handle.changes:
            with handle.letting_others_in():
                return await self._wait_async(cond, timer)
        reentry = _Reentry(handle, _core.ENTER, self._index)
        waiter = ConditionWaiter(handle, cond)
        try:
            await self._wait_outside(reentry, waiter, timer)
        except BaseException:
            waiter.leave(acts_on_signal=False)
            raise
        result = waiter.leave(acts_on_signal=True)
        if reentry.owner_died:
            self._repair(handle, self._index)
            return _core.OWNER_DIED
        if result == -ECONNRESET:
            raise member_lost()
        return result

    async def _wait_outside(self, reentry: _Reentry, waiter: ConditionWaiter, timer: Timer) -> None:
        self._held_through(None)
        reentry.release()
        try:
            try:
                await waiter.sleep(timer)
                failure = None
            except GeneratorExit:
                raise
            except BaseException as error:
                failure = error
            failure = await reentry.come_back() or failure
        except BaseException:
            self._left_outside = True
            raise
        self._held_through(reentry._through)
        if failure:
            raise failure
