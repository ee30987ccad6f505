# SPDX-License-Identifier: MIT
"""Reader/writer locks, sets of them, and semaphores."""
from __future__ import annotations

import warnings
from errno import EPERM
from typing import TYPE_CHECKING, Callable, TypeVar

from . import _core
from ._handle import Handle, flags_of
from ._hold import AsyncScope, Hold
from ._logged import Logged, WithLog
from ._object import WithData

T = TypeVar("T")


class RWLock(Logged):
    """`with lock.read():` or `with lock.write():` holds it."""

    _kind = "rwlock"
    _exclusive = _core.WRITE

    def __init__(self, name: str | None = None, *, create: bool = False, exclusive: bool = False,
                 temporary: bool = False, mode: int = 0o600, data_size: int = 0,
                 undo_size: int = 0, fifo: bool = False, prefer_readers: bool = False,
                 prefer_writers: bool = False, priority: bool = False, any_thread: bool = False,
                 repair: Callable[[RWLock], object] | None = None, peekable: bool = False,
                 populate: bool = False) -> None:
        flags = flags_of(create=create, exclusive=exclusive, temporary=temporary, fifo=fifo,
                         prefer_readers=prefer_readers, prefer_writers=prefer_writers,
                         priority=priority, any_thread=any_thread, peekable=peekable,
                         populate=populate)
        self._open(_core.RWLOCK, name, flags, mode=mode, data_size=data_size, undo_size=undo_size)
        self.repair = repair

    def read(self, timeout: float | None = None) -> Hold:
        return Hold(self._handle, _core.READ, 1, timeout, self)

    def write(self, timeout: float | None = None) -> Hold:
        return Hold(self._handle, _core.WRITE, 1, timeout, self)

    def downgrade(self) -> None:
        """Inside `with lock.write():`, commit and go on as a reader."""
        self._handle.downgrade(0)

    def try_upgrade(self) -> bool:
        """Inside `with lock.read():`, go on as the writer; False if there are other readers."""
        return self._handle.try_upgrade(0)


class LockSet(WithLog):
    """`count` reader/writer locks in one object. Each has its own log and repair(set, index)."""

    _kind = "set"
    _exclusive = _core.WRITE

    def __init__(self, name: str | None = None, *, count: int = 0, create: bool = False,
                 exclusive: bool = False, temporary: bool = False, mode: int = 0o600,
                 data_size: int = 0, fifo: bool = False, prefer_readers: bool = False,
                 prefer_writers: bool = False, priority: bool = False, any_thread: bool = False,
                 repair: Callable[[LockSet, int], object] | None = None,
                 populate: bool = False, undo_size: int = 0) -> None:
        if not count and (create or name is None):
            raise ValueError("a new set needs a count")
        self._open(_core.SET, name,
                   flags_of(create=create, exclusive=exclusive, temporary=temporary, fifo=fifo,
                            prefer_readers=prefer_readers, prefer_writers=prefer_writers,
                            priority=priority, any_thread=any_thread, populate=populate),
                   mode=mode, data_size=data_size, undo_size=undo_size, count=count)
        self.repair = repair

    def _attach(self, handle: Handle) -> None:
        super()._attach(handle)
        self._count = handle.count

    def __len__(self) -> int:
        return self._count

    def _checked(self, index: int) -> int:
        if not 0 <= index < self._count:
            raise IndexError(f"there is no lock {index} in a set of {self._count}")
        return index

    def read(self, index: int, timeout: float | None = None) -> Hold:
        return Hold(self._handle, _core.READ, self._checked(index), timeout, self)

    def write(self, index: int, timeout: float | None = None) -> Hold:
        return Hold(self._handle, _core.WRITE, self._checked(index), timeout, self)

    def change(self, index: int, start: int, size: int, timeout: float | None = None) -> Hold:
        """As for an RWLock. The range is the part of the data that the lock guards."""
        return self._change(self._checked(index), start, size, timeout)

    def save(self, index: int, start: int, size: int) -> memoryview:
        """As for an RWLock."""
        start, size = self._range(start, size)
        self._handle_holding(index).save(start, size, index)
        return self.unlogged_data[start:start + size]

    def rollback(self, index: int) -> None:
        """As for an RWLock."""
        handle = self._handle_holding(index)
        handle.rollback(index)
        if change := handle.changes_by_lock.get(index):  # Its view can still be written to.
            handle.save(change[0], change[1], index)

    def _handle_holding(self, index: int) -> Handle:
        """A task has the lock through another handle than a thread."""
        handle = self._handle
        self._checked(index)
        if handle._twin is not None:
            try:
                handle.save(0, 0, index)
            except OSError as error:
                return handle._twin if error.errno == EPERM else handle
        return handle

    def downgrade(self, index: int) -> None:
        """As for an RWLock."""
        self._handle.downgrade(index)

    def try_upgrade(self, index: int) -> bool:
        """As for an RWLock."""
        return self._handle.try_upgrade(index)

    def inconsistent(self) -> list[int]:
        """The locks whose writers have died, and which nobody has repaired."""
        return self._handle.inconsistent()

    def _label(self, index: int) -> str:
        return f"{self._handle.label()}, lock {index}"

    def _run_repair(self, repair: Callable[..., object], index: int) -> object:
        return repair(self, index)


class Semaphore(WithData, AsyncScope):
    """`with semaphore:` borrows one token, which comes back if the process dies."""

    _kind = "semaphore"

    def __init__(self, name: str | None = None, *, create: bool = False, exclusive: bool = False,
                 temporary: bool = False, mode: int = 0o600, data_size: int = 0,
                 fifo: bool = False, priority: bool = False, value: int | None = None,
                 max: int = 0, populate: bool = False) -> None:
        if isinstance(name, int):
            raise TypeError(f"the first argument is a name: did you mean Semaphore(value={name})?")
        flags = flags_of(create=create, exclusive=exclusive, temporary=temporary, fifo=fifo,
                         priority=priority, populate=populate)
        self._open(_core.SEM, name, flags, mode=mode, data_size=data_size, value=value or 0,
                   max=max)
        if name is not None and (create or value is not None):
            self._warn_of_tokens(value)

    def _warn_of_tokens(self, asked: int | None) -> None:
        info = self.inspect()
        tokens = info.value + sum(holder.n for holder in info.holders) - info.owed
        if asked is None and not tokens:
            problem = "has no tokens, so it will wait for an up(); pass value=0 if that is meant"
        elif asked and tokens != asked:  # One that starts at 0 counts events, and has any number.
            problem = f"exists, and its tokens stay at {tokens}, not {asked}; use up() or reduce()"
        else:
            return
        warnings.warn(f"semaphore {info.name}: {problem}", RuntimeWarning, stacklevel=3)

    def _attach(self, handle: Handle) -> None:
        super()._attach(handle)
        _core.Scope.__init__(self, handle, _core.BORROW)

    if TYPE_CHECKING:
        def __enter__(self: T) -> T: ...
        async def __aenter__(self: T) -> T: ...

    def borrow(self, n: int = 1, timeout: float | None = None) -> Hold:
        """For `with semaphore.borrow(n, timeout):`."""
        return Hold(self._handle, _core.BORROW, n, timeout, self)

    def take(self, n: int = 1, timeout: float | None = None) -> Hold:
        """down() as a Hold, for any_of() and all_of(). The block's end gives nothing back."""
        return Hold(self._handle, _core.DOWN, n, timeout, self)

    down, up, get_value = _core.Scope._down, _core.Scope._up, _core.Scope._value

    def reduce(self, n: int = 1) -> None:
        """Remove tokens without waiting: free ones now, and borrowed ones as they come back."""
        self._handle.reduce(n)

    async def down_async(self, n: int = 1, timeout: float | None = None) -> None:
        await self.take(n, timeout).__aenter__()
