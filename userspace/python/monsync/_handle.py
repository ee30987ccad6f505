# SPDX-License-Identifier: MIT
"""Opening handles, and passing them to other processes.

A handle travels as a descriptor, since its name may be gone, or another object's, by the
time that it arrives. A pickle has no descriptor of its own, which would leak if it were
never loaded: whoever loads it asks the process that made it.
"""
from __future__ import annotations

import os
import weakref
from contextlib import contextmanager, suppress
from errno import ESTALE
from itertools import compress
from multiprocessing import reduction
from typing import Any, Callable, Iterator, NamedTuple, cast

from . import _core
from ._internals import get_spawning_popen, resource_sharer
from ._passing import for_child

MOST_TOKENS = 2**31 - 1

FLAGS = {
    "create": _core.CREATE, "exclusive": _core.EXCL, "temporary": _core.TEMPORARY,
    "fifo": _core.FIFO, "hoare": _core.HOARE, "recursive": _core.RECURSIVE,
    "prefer_readers": _core.PREFER_READERS, "prefer_writers": _core.PREFER_WRITERS,
    "priority": _core.PRIORITY, "any_thread": _core.ANY_THREAD, "peekable": _core.PEEKABLE,
    "populate": _core.POPULATE,
}


def flags_of(**options: bool) -> int:
    return sum(map(FLAGS.__getitem__, compress(options, options.values())))


def encode(name: str) -> bytes:
    if not isinstance(name, str):
        raise TypeError(f"an object's name must be a str, not {type(name).__name__}")
    if "\0" in name:
        raise ValueError("a name cannot have a null character")
    return os.fsencode(name)


def unlink(name: str, *, if_idle: bool = False) -> None:
    """Remove the name. Open handles keep working; with `if_idle`, they make this fail instead."""
    _core.unlink(encode(name), if_idle)


class OwnerDied(Exception):
    """An owner died, the data may be half-written, and nothing has repaired it."""

    def __init__(self, message: str = "an owner died, and the data may be half-written") -> None:
        super().__init__(message)


class Change(NamedTuple):
    """A block that is open on an object with an undo log. The extension makes plain tuples."""

    start: int
    size: int
    saved_again_by: int  # a process's id, since a forked child inherits the entry
    undone: bool


class Handle(_core.Handle):
    _twin: Handle | None = None

    def for_tasks(self) -> Handle:
        """Tasks share a thread, so their holds go through a handle of the whole process."""
        if self.kind == _core.SEM or self.flags & (_core.ANY_THREAD | _core.SEMAPHORES):
            return self
        if self._twin is None:
            self._twin = self.for_any_thread()
        return self._twin

    def view(self) -> memoryview:
        return memoryview(cast(bytes, self))

    def label(self) -> str:
        """What an error calls the object."""
        name, (number, *_), *_ = self.inspect()
        return name or f"anonymous object {number}"

    def save_changes_again(self) -> None:
        """After a commit inside change(), whose view can still be written to."""
        with suppress(OSError):
            self.save(0, 0)  # This fails, harmlessly, if an owner has died and is unrepaired.
            for index, change in enumerate(map(Change._make, self.changes)):
                self.changes[index] = change._replace(saved_again_by=0)
                self.save(change.start, change.size)
                self.changes[index] = change._replace(saved_again_by=os.getpid())

    def undo_outer_changes(self) -> None:
        """After the innermost block's rollback. What is left of the others must not commit."""
        self.changes[:-1] = [change._replace(undone=change.size > 0)
                             for change in map(Change._make, self.changes[:-1])]
        self.save_changes_again()

    def has_saved_again(self, start: int, size: int) -> bool:
        return any(change.saved_again_by and change.saved_again_by == os.getpid() and
                   change.start <= start and start + size <= change.start + change.size
                   for change in map(Change._make, self.changes))

    @contextmanager
    def letting_others_in(self) -> Iterator[None]:
        """Around a wait or a Hoare signal. Other threads make their own changes meanwhile."""
        mine = self.changes.copy()
        self.changes.clear()
        try:
            yield
        finally:
            self.changes[:] = mine
            self.save_changes_again()

    def __reduce__(self) -> tuple[Any, ...]:
        # Nothing says that this pickle will ever be loaded, so it keeps nothing open.
        return _reduce(self, weakref.ref(self))


def _reduce_to_send(handle: Handle) -> Any:
    """What multiprocessing sends must arrive even if the sender drops the object at once."""
    return _reduce(handle, lambda: handle)


reduction.register(Handle, _reduce_to_send)


def _reduce(handle: Handle, find: Callable[[], Handle | None]) -> tuple[Any, ...]:
    if get_spawning_popen() is not None:
        return Handle.from_fd, (for_child(handle.fileno()),)

    def send(connection: Any, pid: int) -> None:
        if (found := find()) is not None:
            reduction.send_handle(connection, found.fileno(), pid)

    name, numbers, *_ = handle.inspect()
    return _fetch, (resource_sharer.register(send, lambda: None), name, numbers[0], handle.flags)


def _fetch(ticket: object, name: str, number: int, flags: int) -> Handle:
    try:
        with resource_sharer.get_connection(ticket) as connection:
            fd = reduction.recv_handle(connection)
    except (EOFError, ConnectionError, FileNotFoundError):
        return _find_again(name, number, flags)
    os.set_inheritable(fd, False)
    return Handle.from_fd(fd)


def _find_again(name: str, number: int, flags: int) -> Handle:
    try:
        if name:
            handle = Handle.open(0, encode(name), flags & _core.ANY_THREAD)
            if handle.inspect()[1][0] == number:
                return handle
    except FileNotFoundError:
        pass
    raise OSError(ESTALE, "the process that pickled this object no longer has it open")
