# SPDX-License-Identifier: MIT
"""What `with` and `async with` hold. The extension does all of `with`."""
from __future__ import annotations

import weakref
from errno import ETIMEDOUT
from functools import partial
from typing import Any, ContextManager

from . import _core
from ._handle import Handle
from ._lines import in_turn
from ._object import Object
from ._waiting import Timer, timed_out

_FOREVER = 2**64 - 1


async def acquire(scope: _core.Scope, timer: Timer) -> int:
    """Gives 0 or NEEDS_WRITER. It is never suspended between taking the object and returning."""
    def attempt(request: int) -> int | None:
        result = scope._attempt(request)
        return None if result == -ETIMEDOUT else result

    handle, op, n = scope._through, scope._op, scope._n
    # Readers wait apart from writers, or the policy could not let them go first.
    line = handle, n if handle.kind == _core.SET else 0, 0 if handle.flags & _core.FIFO else op
    result = await in_turn(line, attempt, partial(handle.request, op, n), timer)
    if result is None:
        raise timed_out()
    return result


class TaskScope(_core.Scope):
    """A hold for tasks."""

    def __init__(self, obj: Object, op: int, n: int) -> None:
        super().__init__(obj._handle.for_tasks(), op, n)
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
