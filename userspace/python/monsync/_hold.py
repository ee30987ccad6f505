# SPDX-License-Identifier: MIT
"""What `with` and `async with` hold. The extension does all of `with`."""
from __future__ import annotations

import weakref
from errno import ETIMEDOUT
from functools import partial
from typing import Any, Callable, ContextManager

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
        self.object: Callable[[], Any] = weakref.ref(obj)
        self.is_exclusive = op in (_core.ENTER, _core.WRITE)

    def _repair(self, handle: Handle, index: int) -> None:
        self.object()._repair(handle, index)

    async def wait(self, timer: Timer) -> None:
        while await acquire(self, timer) == _core.NEEDS_WRITER:
            self.object()._require_repair(self._n)
            writer = TaskScope(self.object(), _core.WRITE, self._n)
            await acquire(writer, timer)
            writer.release()


class AsyncScope(_core.Scope):
    """Adds `async with`."""

    _for_tasks: TaskScope | None = None

    async def __aenter__(self) -> Any:
        owner: Any = self if self._owner is None else self._owner
        if (scope := self._for_tasks) is None:
            self._used = True
            scope = self._for_tasks = TaskScope(owner, self._op, self._n)
            scope._save_start, scope._save_size = self._save_start, self._save_size
            scope._rolls_back |= self._rolls_back
        if scope._attempt():
            await scope.wait(Timer(None if self._timeout == _FOREVER else self._timeout / 1e9))
        if scope.is_exclusive:
            owner._via = scope._through, _core.forks()
        return self if owner is self else self._yields

    async def __aexit__(self, kind: object, error: object, traceback: object) -> None:
        if (scope := self._for_tasks) is None:
            raise RuntimeError("no `async with` has entered this")
        if scope.is_exclusive:
            owner = scope.object()
            if owner._left_outside:
                owner._left_outside = False
                return
            owner._via = None
        scope.__exit__(kind)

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
