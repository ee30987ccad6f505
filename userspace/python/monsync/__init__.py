# SPDX-License-Identifier: MIT
"""Locks, conditions and queues for processes, which survive a kill.

get_context() gives a replacement for multiprocessing's. The other objects are
monsync's own, and can be shared by name with programs in any language.

Objects are held with `with` or `async with`. Timeouts are in seconds, and None
is for ever. Errors are OSError and its subclasses, but for OwnerDied.
"""
from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, cast

with suppress(ImportError):
    from . import _checkout  # noqa: F401
from ._core import VERSION as __version__  # noqa: F401
from ._core import EndOfStream
from ._handle import OwnerDied, unlink
from ._hold import Hold, all_of, any_of
from ._inspect import Info, Party, Step, inspect
from ._logged import peek
from ._members import Barrier, Member
from ._monitor import Monitor
from ._objects import LockSet, RWLock, Semaphore
from ._queue import Message, Queue, QueueUsage, Slot, Slots

if TYPE_CHECKING:
    from .mp import Context
    from .mp.repair import Repair

__all__ = ["Barrier", "EndOfStream", "Hold", "Info", "LockSet", "Member", "Message", "Monitor",
           "OwnerDied", "Party", "Queue", "QueueUsage", "RWLock", "Semaphore", "Slot", "Slots",
           "Step", "all_of", "any_of", "available", "get_context", "inspect", "install", "peek",
           "unlink"]


def available() -> bool:
    """Can this process make objects? That needs the kernel module, and permission."""
    from .mp import adoption
    return adoption.obstacle() is None


def get_context(method: str | None = None, *, repair: Repair | None = None,
                fallback: bool = False) -> Context:
    """Like multiprocessing.get_context(), but its objects survive a killed process.

    `repair` is the default for its locks: see mp.locks.Lock. With `fallback`, if monsync
    is not available, it warns once and has the standard classes.
    """
    from .mp import Context, adoption
    if fallback and adoption.falls_back():
        return cast(Context, adoption.Fallback(method))
    return Context(method, repair)


def install(*, repair: Repair | None = None, fallback: bool = False) -> None:
    """Make multiprocessing's own locks, queues and pools monsync's, here and in every child."""
    from .mp import adoption
    if not (fallback and adoption.falls_back()):
        adoption.install(repair)
