# SPDX-License-Identifier: MIT
"""What `with` and `async with` hold. The extension does all of `with`."""
from __future__ import annotations

import os
import weakref
from errno import ETIMEDOUT
from typing import TYPE_CHECKING, Any, ContextManager

from . import _core
from ._handle import Handle
from ._waiting import Timer, readable, timed_out

if TYPE_CHECKING:
    from ._object import Object

_FOREVER = 2**64 - 1


class OwnerDied(Exception):
    """An owner died, the data may be half-written, and nothing has repaired it."""

    def __init__(self, message: str = "an owner died, and the data may be half-written") -> None:
        super().__init__(message)


async def acquire(scope: _core.Scope, timer: Timer) -> int:
    """Gives 0 or NEEDS_WRITER. It is never suspended between taking the object and returning."""
    result = scope._attempt()
    if result == -ETIMEDOUT and not timer.expired():
        request = scope._through.request(scope._op, scope._n)
        try:
            while result == -ETIMEDOUT and not timer.expired():
                await readable(request, timer)
                result = scope._attempt(request)
        finally:
            os.close(request)
    if result == -ETIMEDOUT:
        raise timed_out()
    return result


class TaskScope(_core.Scope):
    """A hold for tasks. They share a thread, so it goes through a handle of the whole process."""

    def __init__(self, obj: Object, op: int, n: int) -> None:
        super().__init__(obj._handle_for_tasks(), op, n)
        self._object = weakref.ref(obj)

    @property
    def _obj(self) -> Any:
        return self._object()

    def _repair(self, handle: Handle, index: int) -> None:
        self._obj._repair(handle, index)

    async def enter(self, timer: Timer) -> None:
        while await acquire(self, timer) == _core.NEEDS_WRITER:
            self._obj._require_repair(self._n)
            writer = TaskScope(self._obj, _core.WRITE, self._n)
            await acquire(writer, timer)
            writer.release()
        if self._op in (_core.ENTER, _core.WRITE):
            self._obj._held_through(self._through)

    def leave(self, *exception: object) -> None:
        if self._op in (_core.ENTER, _core.WRITE):
            if self._obj._left_outside:
                self._obj._left_outside = False
                return
            self._obj._held_through(None)
        self.__exit__(*exception)


class AsyncScope(_core.Scope):
    """Adds `async with`."""

    _for_tasks: TaskScope | None = None

    async def __aenter__(self) -> Any:
        self._used = True
        if (scope := self._for_tasks) is None:
            owner = self if self._owner is None else self._owner
            scope = self._for_tasks = TaskScope(owner, self._op, self._n)
            scope._save_start, scope._save_size = self._save_start, self._save_size
            scope._rolls_back |= self._rolls_back
        await scope.enter(Timer(None if self._timeout == _FOREVER else self._timeout / 1e9))
        return self if self._owner is None else self._yields

    async def __aexit__(self, *exception: object) -> None:
        if self._for_tasks is None:
            raise RuntimeError("no `async with` has entered this")
        self._for_tasks.leave(*exception)

    def _close(self) -> None:
        super()._close()
        if self._for_tasks is not None:
            self._for_tasks._close()


class Hold(AsyncScope):
    """What a `with` or `async with` block holds. Entering raises TimeoutError if time runs out."""


def any_of(*holds: _core.Scope, timeout: float | None = None) -> ContextManager[int]:
    """`with any_of(a, b) as index:` holds whichever comes first; of those free now, the earliest.

    Each is a monitor, a semaphore or a Hold, whose own timeout does not count.
    """
    return _core.Group(holds, False, timeout)


def all_of(*holds: _core.Scope, timeout: float | None = None) -> ContextManager[None]:
    """`with all_of(a, b):` holds every one. It holds none while it waits, so order is no matter."""
    return _core.Group(holds, True, timeout)
