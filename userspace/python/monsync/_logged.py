# SPDX-License-Identifier: MIT
"""What monitors, reader/writer locks and sets share: the undo log, and peeks."""
from __future__ import annotations

from typing import ClassVar

from . import _core
from ._handle import Handle, OwnerDied, encode
from ._hold import Hold
from ._object import Owned


def _within(handle: Handle, start: int, size: int | None) -> tuple[int, int]:
    whole = len(handle.view())
    size = whole - start if size is None else size
    if not 0 <= start <= start + size <= whole:
        raise ValueError(f"{size} bytes at {start} are not within the data's {whole}")
    return start, size


def _peek(handle: Handle, start: int, size: int | None, timeout: float | None) -> bytes:
    if not handle.flags & _core.PEEKABLE:
        raise ValueError("the object is not peekable: create it with peekable=True")
    copy = handle.peek(*_within(handle, start, size), timeout)
    if copy is None:
        raise OwnerDied(f"{handle.label()}: an owner died, and the data may be half-written; "
                        "to go on, a process with write permission must acquire and repair it")
    return copy


def peek(name: str, start: int = 0, size: int | None = None, timeout: float | None = None) -> bytes:
    """As the method, for the object of that name. It needs only read permission."""
    return _peek(Handle.open(0, encode(name), _core.READ_ONLY), start, size, timeout)


class WithLog(Owned):
    """With an undo_size, what save() has noted is put back after an exception or a death."""

    _exclusive: ClassVar[int]

    @property
    def data(self) -> memoryview:
        """With an undo log it is read-only, except in a repair: use change() or save()."""
        handle = self._handle
        if handle.has_log and not self._is_repairing():
            return handle.view().toreadonly()
        return handle.view()

    @property
    def unlogged_data(self) -> memoryview:
        """The data, always writable, to initialize it. No rollback takes such a write back."""
        return self._handle.view()

    def _range(self, start: int, size: int | None) -> tuple[int, int]:
        if not self._handle.has_log:
            raise ValueError("the object has no undo log: create it with an undo_size")
        return _within(self._handle, start, size)

    def _change(self, n: int, start: int, size: int | None, timeout: float | None) -> Hold:
        start, size = self._range(start, size)
        hold = Hold(self._handle, self._exclusive, n, timeout, self)
        hold._save_start, hold._save_size, hold._rolls_back = start, size, True
        hold._yields = self.unlogged_data[start:start + size]
        return hold


class Logged(WithLog):
    """A monitor or an rwlock."""

    def peek(self, start: int = 0, size: int | None = None, timeout: float | None = None) -> bytes:
        """A whole copy of a peekable object's data, made with no lock. It can raise OwnerDied."""
        return _peek(self._handle, start, size, timeout)

    def change(self, start: int = 0, size: int | None = None,
               timeout: float | None = None) -> Hold:
        """`with obj.change() as data:` holds it exclusively, and changes all or nothing.

        `data` is the range that was saved; by default, the whole.
        """
        return self._change(1, start, size, timeout)

    def save(self, start: int = 0, size: int | None = None) -> memoryview:
        """The exclusive holder notes a range of the data, and gets it to change."""
        start, size = self._range(start, size)
        handle = self._holding_handle()
        if not (handle.changes and handle.has_saved_again(start, size)):
            handle.save(start, size)
        return self.unlogged_data[start:start + size]

    def rollback(self) -> None:
        """Put back all that was saved since the last commit, and mark the object consistent."""
        handle = self._holding_handle()
        handle.rollback(0)
        handle.save_changes_again()
