# SPDX-License-Identifier: MIT
"""multiprocessing's locks and semaphores, each of which is a member of a set."""
from __future__ import annotations

import threading
from contextlib import suppress
from errno import EOVERFLOW, EPERM
from multiprocessing import synchronize
from typing import TYPE_CHECKING, Any, ClassVar

from .. import _core
from .._handle import MOST_TOKENS, Handle
from .._hold import AsyncScope
from .._inspect import Info
from .._internals import assert_spawning
from .._monitor import Monitor
from .._object import Object
from . import exits, repair as repairs
from .arena import Arena
from .repair import Repair

# The classes derive from the standard ones for isinstance(), and use only their repr(). That
# asks `_semlock`, so they answer for one.
standard: Any = synchronize

CONDITIONS_PER_LOCK = 1024


class _Member(Object, AsyncScope):
    _arena: ClassVar[Arena]
    _index: int
    name = None

    def _allocate(self) -> None:
        handle, self._index = self._arena.allocate()
        self._attach(handle)

    def __getstate__(self) -> dict[str, Any]:
        """As in the standard library, it can be passed only to a process that is being started."""
        assert_spawning(self)
        return super().__getstate__()

    if TYPE_CHECKING:
        def __enter__(self) -> bool: ...

    def inspect(self) -> Info:
        """The parties are this member's. The rest of the snapshot is of the whole set."""
        info = super().inspect()
        return info._replace(
            holders=[party for party in info.holders if party.cond == self._index],
            waiters=[party for party in info.waiters if self._index ==
                     (party.cond // CONDITIONS_PER_LOCK if party.op == "wait" else party.cond)])

    def locked(self) -> bool:
        return not self._value()

    # What the standard classes ask of the semaphore behind each of theirs.
    _semlock = property(lambda self: self)
    _is_zero = locked
    _count = _core.Scope._holds


# mypy: disable-error-code=misc
class Mutex(_Member, Monitor):
    """Its data is a count of its conditions, and a word for its user."""

    _STYLE: ClassVar[int]
    _remedy = repairs.REMEDY
    _own_repair: Repair | None = None
    _suspend = _core.Scope._suspend_mutex
    maxvalue = 1

    def __init__(self, repair: Repair | None = None, *, ctx: object = None) -> None:
        self._allocate()
        if repair is not None:
            self._own_repair = repair

    def _attach(self, handle: Handle) -> None:
        super()._attach(handle)
        self._yields, self._style = True, self._STYLE

    @property
    def repair(self) -> Repair | None:
        return self._own_repair or repairs.default()

    @repair.setter
    def repair(self, repair: Repair | None) -> None:
        self._own_repair = repair

    def _words(self) -> memoryview:
        return self._arena.data(self._handle, self._index)[1:]

    def _new_condition(self) -> int:
        """Once the numbers have run out, all further conditions share the last."""
        made = self._handle.next_number(self._index * self._arena.words)
        return self._index * CONDITIONS_PER_LOCK + min(made, CONDITIONS_PER_LOCK) - 1

    def _label(self, index: int) -> str:
        return f"{type(self).__name__} {self._index} of {self._handle.label()}"

    def _get_value(self) -> int:
        return 0 if self._holds() else self._value()


class Lock(Mutex, standard.Lock):
    """It belongs to the process that acquired it, though anybody may release it.

    If that process dies, the next owner runs repair(lock) and goes on. Without a
    `repair`, or if it returns False, every acquisition raises OwnerDied and holds nothing.
    """

    _STYLE = _core.LOCK
    _arena = Arena(_core.MONITORS | _core.ANY_THREAD, 2)

    def _not_released(self, result: int) -> None:
        if result == -EPERM:
            raise ValueError("semaphore or lock released too many times")
        super()._not_released(result)


class RLock(Mutex, standard.RLock):
    """It belongs to the thread that acquired it. A death is handled as for Lock."""

    _STYLE = _core.RLOCK
    _arena = Arena(_core.MONITORS, 2)

    def _not_released(self, result: int) -> None:
        if result == -EPERM:
            raise AssertionError("attempt to release recursive lock not owned by thread")
        super()._not_released(result)


def _leave_locked(clean: bool) -> None:
    """At a clean exit, what acquire() has taken stays locked, as in the standard library.

    A daemon thread is cut short by the exit, so what it holds counts as after a death.
    """
    cut_short = {thread.native_id for thread in threading.enumerate() if thread.is_alive()}
    cut_short.discard(threading.get_native_id())
    for lock in _core.take_kept_locks():
        if clean and lock._holds() and lock._thread not in cut_short:
            with suppress(OSError):  # Another process has released it.
                lock._through.disown(lock._n)


exits.callbacks.append(_leave_locked)


class Semaphore(_Member, standard.Semaphore):
    """The token of a `with` block comes back if its process dies; that of acquire() does not."""

    _arena = Arena(_core.SEMAPHORES, 1)
    maxvalue = MOST_TOKENS

    def __init__(self, value: int = 1, *, ctx: object = None) -> None:
        if not 0 <= value <= MOST_TOKENS:
            raise ValueError(f"a semaphore's value must be from 0 to {MOST_TOKENS:,}")
        self._allocate()
        if value:
            self._handle.up_at(self._index, value, self.maxvalue)

    def _attach(self, handle: Handle) -> None:
        super()._attach(handle)
        _core.Scope.__init__(self, handle, _core.BORROW, self._index)
        self._yields, self._style, self._max = True, _core.SEMAPHORE, self.maxvalue

    def _not_released(self, result: int) -> None:
        if result == -EOVERFLOW:
            raise ValueError("semaphore or lock released too many times")
        super()._not_released(result)

    get_value = _get_value = _core.Scope._value


class BoundedSemaphore(Semaphore, standard.BoundedSemaphore):
    def __init__(self, value: int = 1, *, ctx: object = None) -> None:
        self.maxvalue = min(max(value, 0), MOST_TOKENS)
        super().__init__(value)
