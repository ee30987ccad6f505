# SPDX-License-Identifier: MIT
"""What the kinds of object have in common."""
from __future__ import annotations

import copyreg
import fcntl
import os
import threading
from functools import partial
from typing import Any, Callable, ClassVar, TypeVar

from . import _core
from ._handle import Handle, OwnerDied, encode
from ._inspect import Info, Step, last_deadlock, snapshot

T = TypeVar("T", bound="Object")


class Object:
    """A handle. With no name the object is anonymous; multiprocessing can pass either on."""

    _kind: ClassVar[str]  # as inspect() calls it
    _opened: Handle | None

    def _open(self, kind: int, name: str | None, flags: int, **attr: int) -> None:
        self.name = name
        self._attach(Handle.open(kind, None if name is None else encode(name), flags, **attr))

    @classmethod
    def from_fd(cls: type[T], fd: int) -> T:
        """The object of a descriptor that another process has passed. `fd` stays the caller's."""
        handle = Handle.from_fd(os.dup(fd))
        info = snapshot(handle)
        if info.kind != cls._kind:
            raise TypeError(f"descriptor {fd} is that of a {info.kind}, not a {cls._kind}")
        if fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDWR:
            raise ValueError(f"descriptor {fd} is not open for reading and writing")
        self = cls.__new__(cls)
        self.name = info.name
        self._attach(handle)
        return self

    def _attach(self, handle: Handle) -> None:
        self._opened = handle

    @property
    def _handle(self) -> Handle:
        handle = self._opened
        if handle is None:
            raise ValueError("the object is closed")
        return handle

    def fileno(self) -> int:
        """The handle's descriptor, which is not the caller's to close."""
        return self._handle.fileno()

    def inspect(self) -> Info:
        """A snapshot, for which nothing is acquired."""
        return snapshot(self._handle)

    def last_deadlock(self) -> list[Step]:
        """The last deadlock that it was part of: the victim, and then who kept each waiting."""
        return last_deadlock(self._handle)

    def close(self) -> None:
        """Close the handle, as soon as no call, block, Hold or view of the data is using it."""
        self._opened = None
        if isinstance(self, _core.Scope):
            self._close()

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr(copyreg, "__newobj__"), (type(self),), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        local = ("_for_tasks", "_via", "_left_outside")
        return {name: value for name, value in vars(self).items() if name not in local} | {
            "_opened": self._handle}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._attach(self._handle)


class WithData(Object):
    @property
    def data(self) -> memoryview:
        """The object's data_size bytes."""
        return self._handle.view()


# The id of each object whose repair function is running, with that of the thread that runs it.
_repairs: list[tuple[int, int]] = []


class Owned(WithData):
    """After an owner's death, repair(object) runs with the object held exclusively.

    The object is consistent once that returns anything but False. After a wait, another process
    may already have repaired the data. With no `repair` and no undo log, OwnerDied is raised.
    """

    repair: Callable[..., object] | None = None

    _remedy = "give it a `repair` function, or repair=lambda *_: None if nothing needs mending"

    # The handle of the exclusive hold, if a task or a repair has that, and after how many forks.
    _via: tuple[Handle, int] | None = None
    # A task's wait could not get back inside, so its block has nothing to release.
    _left_outside = False

    def _held_through(self, handle: Handle | None) -> None:
        self._via = None if handle is None else (handle, _core.forks())

    def _tasks_hold(self) -> Handle | None:
        return self._via[0] if self._via and self._via[1] == _core.forks() else None

    def _holding_handle(self) -> Handle:
        return self._tasks_hold() or self._handle

    def _require_repair(self, index: int = 0) -> None:
        if self.repair is None and not self._handle.has_log:
            raise self._owner_died(index, "an owner died, and the data may be half-written")

    def _label(self, index: int) -> str:
        return self._handle.label()

    def _owner_died(self, index: int, cause: str) -> OwnerDied:
        remedy = "the repair function must not return False" if self.repair else self._remedy
        return OwnerDied(f"{self._label(index)}: {cause}; to go on, {remedy}")

    def _is_repairing(self) -> bool:
        return (id(self), threading.get_ident()) in _repairs

    def _run_repair(self, repair: Callable[..., object], index: int) -> object:
        return repair(self)

    def _repair(self, handle: Handle, index: int = 0) -> None:
        self._require_repair(index)
        before, repair, me = self._via, self.repair, (id(self), threading.get_ident())
        _repairs.append(me)
        try:
            if handle is not self._opened:
                self._held_through(handle)
            call = None if repair is None else partial(self._run_repair, repair, index)
            if cause := handle.repair(index, call):
                cause = cause if call is None else "an owner died, and the repair returned False"
                raise self._owner_died(index, cause)
        finally:
            self._via = before
            _repairs.remove(me)

    def _repair_as_writer(self, handle: Handle, index: int, timeout: float) -> None:
        """A reader may not repair, so it does that as a writer, and starts again."""
        self._require_repair(index)
        with _core.Scope(handle, _core.WRITE, index, timeout, self):
            pass
