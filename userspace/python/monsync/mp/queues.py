# SPDX-License-Identifier: MIT
"""multiprocessing's queues: pickles in the library's unbounded queue."""
from __future__ import annotations

from functools import cached_property, partial
from multiprocessing import connection, queues
from queue import Empty, Full
from typing import Any, Generic, TypeVar, cast

from .._handle import MOST_TOKENS, Handle
from .._internals import assert_spawning
from .._lines import in_turn
from .._waiting import Timer
from .connection import LIMIT_TO_DATA, NO_LIMIT, End, new_queue
from .ledger import Ledger
from .locks import Lock
from .pickling import dumps, loads
from .repair import nothing_to_repair

T = TypeVar("T")

# The classes derive from the standard ones for isinstance(), and use nothing of theirs.
standard: Any = queues

# Seconds that a get waits past its timeout, if an item is there but another caller is copying.
_PATIENCE = 0.5
_MOMENT = 0.005


class BaseQueue(Generic[T]):
    _items: Handle
    _limit: int
    _ledger: Ledger | None = None
    _closed = False

    @cached_property
    def _reader(self) -> End:
        return End(self._items, True, self._limit, self._ledger)

    @cached_property
    def _writer(self) -> End:
        return End(self._items, False, self._limit, None)

    def _refuse(self) -> Exception:
        return ValueError(f"Queue {self!r} is closed")

    def _open_items(self) -> Handle:
        if self._closed:
            raise self._refuse()
        return self._items

    def _take(self, timeout: float | None) -> bytes | bytearray | None:
        return self._items.receive(timeout)

    async def put_async(self, obj: T, timeout: float | None = None) -> None:
        """put() for a task. One that is cancelled has put nothing."""
        items, parts, limit = self._open_items(), dumps(obj), self._limit
        if items.send(parts, limit, 0):
            return
        parts = [b"".join(parts)]  # Other tasks may change the item meanwhile.
        if not await in_turn((items, "put"), lambda _: items.send(parts, limit, 0) or None,
                             partial(items.watch_send, limit), Timer(timeout)):
            raise Full

    async def get_async(self, timeout: float | None = None) -> T:
        """get() for a task. One that is cancelled has taken nothing."""
        items = self._open_items()
        data = await in_turn((items, "get"), lambda _: self._take(0), partial(items.watch, None),
                             Timer(timeout))
        if data is None:
            raise Empty
        return cast(T, loads(data))

    def __getstate__(self) -> dict[str, Any]:
        assert_spawning(self)
        local = ("_closed", "_reader", "_writer")
        return {name: value for name, value in vars(self).items() if name not in local}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


# mypy: disable-error-code=misc
class Queue(BaseQueue[T], standard.Queue):
    """An item is in the queue, whole, once put() has returned, whatever becomes of the caller."""

    def __init__(self, maxsize: int = 0, *, ctx: object = None) -> None:
        self._items = new_queue()
        self._limit = maxsize if maxsize > 0 else NO_LIMIT
        self._maxsize = maxsize if maxsize > 0 else MOST_TOKENS

    def put(self, obj: T, block: bool = True, timeout: float | None = None) -> None:
        if self._closed:
            raise self._refuse()
        if self._limit == NO_LIMIT or block and timeout is None:
            self._items.send(dumps(obj), self._limit, None)
            return
        # Room comes first, since pickling a socket duplicates it, for a consumer to fetch.
        timer, parts = Timer(timeout if block else 0), None
        while self._await_room(timer):
            if self._items.send(parts := parts or dumps(obj), self._limit, _MOMENT):
                return
        raise Full

    def _await_room(self, timer: Timer) -> bool:
        while self.full():
            if timer.expired():
                return False
            with open(self._items.watch_send(self._limit), "rb", buffering=0) as request:
                connection.wait([request.fileno()], timer.left())
        return True

    def get(self, block: bool = True, timeout: float | None = None) -> T:
        if self._closed:
            raise self._refuse()
        item: T = loads(self._take(timeout if block else 0) or self._take_once_not_busy())
        return item

    def _take_once_not_busy(self) -> bytes | bytearray:
        timer = Timer(_PATIENCE)
        while self.qsize() and not timer.expired():
            if data := self._take(_MOMENT):
                return data
        raise Empty

    def put_nowait(self, obj: T) -> None:
        self.put(obj, False)

    def get_nowait(self) -> T:
        return self.get(False)

    def qsize(self) -> int:
        return self._items.nr_messages()

    def empty(self) -> bool:
        return not self._items.nr_messages()

    def full(self) -> bool:
        return self._items.nr_messages() >= self._limit

    def close(self) -> None:
        self._closed = True

    def join_thread(self) -> None:
        """There is no feeder thread to wait for."""
        assert self._closed, f"Queue {self!r} not closed"

    def cancel_join_thread(self) -> None:
        """There is no feeder thread, so a process never waits for one when it exits."""


class JoinableQueue(Queue[T], standard.JoinableQueue):
    _ledger: Ledger

    def __init__(self, maxsize: int = 0, *, ctx: object = None) -> None:
        super().__init__(maxsize)
        self._ledger = Ledger(self._items)

    def _take(self, timeout: float | None) -> bytes | bytearray | None:
        return self._items.receive(timeout, self._ledger.receipt())

    def task_done(self) -> None:
        self._ledger.task_done()

    def join(self) -> None:
        """Raises OwnerDied, rather than wait for ever, if a process dies with a task undone."""
        self._ledger.join()


class SimpleQueue(BaseQueue[T], standard.SimpleQueue):
    """As on a pipe, a put waits while the queue has more than its memory holds."""

    _limit = LIMIT_TO_DATA

    def __init__(self, *, ctx: object = None) -> None:
        self._items = new_queue(64 * 1024)
        # The standard Pool takes this to keep its workers out while it empties the queue.
        self._rlock = Lock(nothing_to_repair)

    def _refuse(self) -> Exception:
        return OSError("handle is closed")

    def put(self, obj: T) -> None:
        self._open_items().send(dumps(obj), LIMIT_TO_DATA, None)

    def get(self) -> T:
        items = self._open_items()
        with self._rlock:
            data = items.receive(None)
        return cast(T, loads(cast(bytes, data)))

    def empty(self) -> bool:
        return not self._open_items().nr_messages()

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._reader.close()
            self._writer.close()
            del self._items
