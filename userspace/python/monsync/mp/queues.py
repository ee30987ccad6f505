# SPDX-License-Identifier: MIT
"""multiprocessing's queues: pickles in a spool."""
from __future__ import annotations

import os
import select
import threading
from queue import Empty, Full
from typing import Any, Callable, Generic, TypeVar, cast

from .._internals import assert_spawning
from .._waiting import Timer, keep_trying
from .ledger import Ledger
from .pickling import dumps, loads
from .spool import LOOK_FOR_DEATHS, NO_LIMIT, Spool, backlog_for

T = TypeVar("T")

# Seconds that a call waits past its timeout, if what it wants is there but another is copying.
_PATIENCE = 0.5


def _once_not_busy(attempt: Callable[[float], T], is_there: Callable[[], object]) -> T | None:
    timer = Timer(_PATIENCE)
    while is_there() and not timer.expired():
        if result := attempt(0.005):
            return result
    return None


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

    def _take(self, timeout: float | None) -> bytes | bytearray | None:
        return self._spool.get(timeout)

    async def put_async(self, obj: T, timeout: float | None = None) -> None:
        """put() for a task. One that is cancelled has put nothing."""
        spool, parts, limit = self._open_spool(), dumps(obj), self._limit
        if spool.put(parts, limit, 0):
            return
        parts = [b"".join(parts)]  # Other tasks may change the item meanwhile.
        if not await keep_trying(lambda: spool.put(parts, limit, 0) or None,
                                 lambda: spool.watch(limit), timeout):
            raise Full

    async def get_async(self, timeout: float | None = None) -> T:
        """get() for a task. One that is cancelled has taken nothing."""
        spool = self._open_spool()
        data = await keep_trying(lambda: self._take(0), lambda: spool.watch(0), timeout)
        if data is None:
            raise Empty
        return cast(T, loads(data))

    def empty(self) -> bool:
        return not self._spool.count()

    def __getstate__(self) -> dict[str, Any]:
        assert_spawning(self)
        return {name: value for name, value in vars(self).items()
                if name in ("_spool", "_limit", "_ledger")}


class Queue(_Queue[T]):
    """An item is in the queue, whole, once put() has returned, whatever becomes of the caller."""

    def __init__(self, maxsize: int = 0) -> None:
        self._spool = Spool.create()
        self._limit = maxsize if maxsize > 0 else NO_LIMIT

    def put(self, obj: T, block: bool = True, timeout: float | None = None) -> None:
        if self._closed:
            raise self._refuse()
        parts = dumps(obj)
        if not (self._spool.put(parts, self._limit, timeout if block else 0) or _once_not_busy(
                lambda time: self._spool.put(parts, self._limit, time), lambda: not self.full())):
            raise Full

    def get(self, block: bool = True, timeout: float | None = None) -> T:
        if self._closed:
            raise self._refuse()
        data = self._take(timeout if block else 0) or _once_not_busy(self._take, self._spool.count)
        if data is None:
            raise Empty
        item: T = loads(data)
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
    def __init__(self, maxsize: int = 0) -> None:
        super().__init__(maxsize)
        self._ledger = Ledger(self._spool)

    def _take(self, timeout: float | None) -> bytes | bytearray | None:
        return self._spool.get(timeout, self._ledger.receipt())

    def task_done(self) -> None:
        self._ledger.task_done()

    def join(self) -> None:
        """Raises OwnerDied, rather than wait for ever, if a process ends with a task undone."""
        self._ledger.join()


class _Watch:
    def __init__(self, spool: Spool) -> None:
        self.pid, self.fd = os.getpid(), spool.watch_patiently()

    def has_fired(self) -> bool:
        poller = select.poll()
        poller.register(self.fd, select.POLLIN)
        return self.pid != os.getpid() or bool(poller.poll(0))

    def __del__(self, close: Any = os.close) -> None:
        if hasattr(self, "fd"):
            close(self.fd)


class _Ends(threading.local):
    """A pipe's two ends, as far as the standard Pool and ProcessPoolExecutor use them."""

    _watch: _Watch | None = None
    _polled: bytes | bytearray | None = None

    def __init__(self, spool: Spool) -> None:
        self._spool = spool

    def fileno(self) -> int:
        if self._watch is None or not self._spool.count() and self._watch.has_fired():
            self._watch = _Watch(self._spool)
        return self._watch.fd

    def poll(self) -> bool:
        """It takes the item, so that recv() cannot wait for one that another has got."""
        self._polled = self._polled or self._spool.get(0)
        return self._polled is not None

    def recv(self) -> Any:
        data, self._polled = self._polled, None
        selected, self._watch = self._watch is not None, None
        while data is None and (self._spool.count() or not selected):
            data = self._spool.get(LOOK_FOR_DEATHS)
        if data is None:
            raise EOFError("a process died while it was putting an item")
        return loads(data)

    def send(self, obj: object) -> None:
        parts = dumps(obj)
        self._spool.put(parts, NO_LIMIT if obj is None else backlog_for(parts, 2), None)

    def close(self) -> None:
        self._watch = None


class SimpleQueue(_Queue[T]):
    def __init__(self) -> None:
        self.__setstate__({"_spool": Spool.create()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._reader = self._writer = _Ends(self._spool)
        self._rlock = threading.Lock()

    def _refuse(self) -> Exception:
        return OSError("handle is closed")

    def put(self, obj: T) -> None:
        self._open_spool().put(dumps(obj), NO_LIMIT, None)

    def get(self) -> T:
        return cast(T, loads(cast(bytes, self._open_spool().get(None))))

    def empty(self) -> bool:
        return not self._open_spool().count()

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            del self._spool, self._reader, self._writer
