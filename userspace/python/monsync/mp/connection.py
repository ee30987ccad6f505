# SPDX-License-Identifier: MIT
"""The library's unbounded queue, in the place of a standard queue's pipe."""
from __future__ import annotations

import io
from multiprocessing import connection
from typing import Any, cast

from .. import _core
from .._handle import Handle
from .ledger import Ledger
from .pickling import dumps, loads

# As the library's MONSYNC_NO_LIMIT and MONSYNC_LIMIT_TO_DATA.
NO_LIMIT, LIMIT_TO_DATA = 2**64 - 1, 0


def new_queue(data_size: int = 256 * 1024) -> Handle:
    return Handle.open(_core.QUEUE, None, _core.UNBOUNDED, data_size=data_size)


# mypy: disable-error-code="misc, type-arg"
class End(connection.Connection):
    """A queue's `_reader` or `_writer`. Its descriptor is readable while the queue has an item."""

    def __init__(self, items: Handle, reads: bool, limit: int, ledger: Ledger | None) -> None:
        super().__init__(items.fileno(), reads, not reads)
        self._items, self._limit, self._ledger = items, limit, ledger

    def __reduce__(self) -> tuple[Any, ...]:
        self.fileno()  # which refuses one that is closed
        return End, (self._items, self.readable, self._limit, self._ledger)

    def _close(self) -> None:
        vars(self).update(_items=None, _ledger=None)

    def _receive(self) -> bytes:
        return cast(bytes, self._items.receive(None, self._ledger and self._ledger.receipt()))

    def _recv_bytes(self, maxsize: int | None = None) -> io.BytesIO | None:
        data = io.BytesIO(self._receive())
        size = data.seek(0, io.SEEK_END)  # The standard class goes by the position.
        return data if maxsize is None or size <= maxsize else None

    def _send_bytes(self, data: Any) -> None:
        self._items.send([data], self._limit, None)

    def recv(self) -> Any:
        self.fileno()
        return loads(self._receive())

    def send(self, obj: object) -> None:
        self.fileno()
        self._items.send(dumps(obj), self._limit, None)
