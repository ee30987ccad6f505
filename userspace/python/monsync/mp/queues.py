# SPDX-License-Identifier: MIT
"""multiprocessing's queues: pickles in a spool, which ext/spool.h describes."""
from __future__ import annotations

import os
import pickle
from multiprocessing.context import assert_spawning
from multiprocessing.reduction import DupFd
from queue import Empty, Full
from typing import Any, Generic, TypeVar, cast

from .. import _core
from .._handle import MOST_TOKENS, Handle, inherited
from .._hold import OwnerDied
from .._waiting import keep_trying
from .pickling import dumps

T = TypeVar("T")

NO_LIMIT = 2**64 - 1
LOOK_FOR_DEATHS = 0.2  # seconds
_DATA_SIZE = 256 * 1024


class Spool(_core.Spool):
    @classmethod
    def create(cls, joinable: bool = False) -> Spool:
        monitor = Handle.open(_core.MONITOR, None, 0, data_size=_DATA_SIZE)
        tasks = Handle.open(_core.SEM, None, 0, value=MOST_TOKENS) if joinable else None
        return cls(monitor, os.memfd_create("monsync-spool"), tasks)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.monitor, DupFd(self.file), self.tasks)


def _rebuild(monitor: Handle, file: Any, tasks: Handle | None) -> Spool:
    return Spool(monitor, inherited(file), tasks)


class _Queue(Generic[T]):
    _spool: Spool
    _limit = NO_LIMIT
    _closed = False

    def _refuse(self) -> Exception:
        return ValueError(f"Queue {self!r} is closed")

    def _open_spool(self) -> Spool:
        if self._closed:
            raise self._refuse()
        return self._spool

    async def put_async(self, obj: T, timeout: float | None = None) -> None:
        """put() for a task. One that is cancelled has put nothing."""
        spool, data, limit = self._open_spool(), dumps(obj), self._limit
        if not await keep_trying(lambda: spool.put(data, limit, 0) or None,
                                 lambda: spool.watch(limit), timeout):
            raise Full

    async def get_async(self, timeout: float | None = None) -> T:
        """get() for a task. One that is cancelled has taken nothing."""
        spool = self._open_spool()
        data = await keep_trying(lambda: spool.get(0), lambda: spool.watch(0), timeout)
        if data is None:
            raise Empty
        return cast(T, pickle.loads(data))

    def empty(self) -> bool:
        return not self._spool.count()

    def __getstate__(self) -> dict[str, Any]:
        assert_spawning(self)
        return {"_spool": self._spool, "_limit": self._limit}


class Queue(_Queue[T]):
    """An item is in the queue, whole, once put() has returned, whatever becomes of the caller."""

    _joinable = False

    def __init__(self, maxsize: int = 0) -> None:
        self._spool = Spool.create(self._joinable)
        self._limit = maxsize if maxsize > 0 else NO_LIMIT

    def put(self, obj: T, block: bool = True, timeout: float | None = None) -> None:
        if self._closed:
            raise self._refuse()
        if not self._spool.put(dumps(obj), self._limit, timeout if block else 0):
            raise Full

    def get(self, block: bool = True, timeout: float | None = None) -> T:
        if self._closed:
            raise self._refuse()
        data = self._spool.get(timeout if block else 0)
        if data is None:
            raise Empty
        item: T = pickle.loads(data)
        return item

    def put_nowait(self, obj: T) -> None:
        self.put(obj, False)

    def get_nowait(self) -> T:
        return self.get(False)

    def qsize(self) -> int:
        return self._spool.count()

    def full(self) -> bool:
        return self._spool.count() >= self._limit

    def close(self) -> None:
        self._closed = True

    def join_thread(self) -> None:
        """There is no feeder thread to wait for."""
        assert self._closed, f"Queue {self!r} not closed"

    def cancel_join_thread(self) -> None:
        """There is no feeder thread, so a process never waits for one when it exits."""


class JoinableQueue(Queue[T]):
    _joinable = True

    def task_done(self) -> None:
        if not self._spool.done():
            raise ValueError("task_done() called too many times")

    def join(self) -> None:
        """Raises OwnerDied, rather than wait for ever, if a process ends with a task undone."""
        while not self._spool.join(LOOK_FOR_DEATHS):
            if lost := self._spool.lost():
                raise OwnerDied(f"{lost} task(s) were taken by processes that have ended: "
                                "to go on, call task_done() for each")


class _Reader:
    """The end of a pipe, as far as a ProcessPoolExecutor uses one: it selects, then receives."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._watch: int | None = None

    def fileno(self) -> int:
        if self._watch is None:
            self._watch = self._spool.watch(0)
        return self._watch

    def poll(self) -> bool:
        return bool(self._spool.count())

    def recv(self) -> Any:
        selected = self._watch is not None
        self.close()
        data = self._spool.get(0 if selected else None)
        if data is None:
            raise EOFError("a process died while it was putting an item")
        return pickle.loads(data)

    def close(self, close: Any = os.close) -> None:
        watch, self._watch = self._watch, None
        if watch is not None:
            close(watch)

    __del__ = close


class SimpleQueue(_Queue[T]):
    def __init__(self) -> None:
        self.__setstate__({"_spool": Spool.create()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._reader = _Reader(self._spool)

    def _refuse(self) -> Exception:
        return OSError("handle is closed")

    def put(self, obj: T) -> None:
        self._open_spool().put(dumps(obj), NO_LIMIT, None)

    def get(self) -> T:
        return cast(T, pickle.loads(cast(bytes, self._open_spool().get(None))))

    def empty(self) -> bool:
        return not self._open_spool().count()

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            del self._spool, self._reader
