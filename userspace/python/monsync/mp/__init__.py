# SPDX-License-Identifier: MIT
"""A multiprocessing context whose objects survive a killed process."""
from __future__ import annotations

import multiprocessing
from multiprocessing.context import BaseContext
from typing import TYPE_CHECKING, Any, Callable, Iterable

from . import barrier, locks, pool, queues, repair as repairs, synchronize
from .repair import Repair

if TYPE_CHECKING:
    from multiprocessing.managers import SyncManager

_StandardCondition = locks.standard.Condition


# The methods have the standard signatures, but their results have classes of their own.
# mypy: disable-error-code=override
class Context(BaseContext):
    """What monsync.get_context() gives. Value and Array are the standard ones, with our RLock."""

    Process: type[multiprocessing.Process]
    _repair: Repair | None = None

    def __init__(self, method: str | None, repair: Repair | None) -> None:
        self._standard: Any = multiprocessing.get_context(method)
        self._name = self._standard.get_start_method()
        self._repair = repair
        self.Process = self._standard.Process

    def get_context(self, method: str | None = None) -> Context:
        return self if method is None else Context(method, self._repair)

    def Lock(self, *, repair: Repair | None = None) -> locks.Lock:
        return locks.Lock(repair or self._repair)

    def RLock(self, *, repair: Repair | None = None) -> locks.RLock:
        return locks.RLock(repair or self._repair)

    def Condition(self, lock: locks.Lock | locks.RLock | None = None) -> synchronize.Condition:
        """On a standard lock, which cannot be protected, it is the standard one."""
        if lock is None or isinstance(lock, locks.Mutex):
            return synchronize.Condition(lock or self.RLock())
        return _StandardCondition(lock, ctx=self)

    def Semaphore(self, value: int = 1) -> locks.Semaphore:
        return locks.Semaphore(value)

    def BoundedSemaphore(self, value: int = 1) -> locks.BoundedSemaphore:
        return locks.BoundedSemaphore(value)

    def Event(self) -> synchronize.Event:
        return synchronize.Event()

    def Barrier(self, parties: int, action: Callable[[], object] | None = None,
                timeout: float | None = None) -> barrier.Barrier:
        return barrier.Barrier(parties, action, timeout)

    def Queue(self, maxsize: int = 0) -> queues.Queue[Any]:
        return queues.Queue(maxsize)

    def JoinableQueue(self, maxsize: int = 0) -> queues.JoinableQueue[Any]:
        return queues.JoinableQueue(maxsize)

    def SimpleQueue(self) -> queues.SimpleQueue[Any]:
        return queues.SimpleQueue()

    def Manager(self) -> SyncManager:
        from .managers import Manager  # The standard module takes long to import.

        manager = Manager(ctx=self._standard)
        manager.start()
        if self._repair:
            repairs.set_default(self._repair, manager.address)
        return manager

    def Pool(self, processes: int | None = None, initializer: Callable[..., object] | None = None,
             initargs: Iterable[Any] = (), maxtasksperchild: int | None = None) -> pool.Pool:
        return pool.Pool(processes, initializer, initargs, maxtasksperchild, self._standard)
