# SPDX-License-Identifier: MIT
"""The store behind the queues and the pool, which ext/spool.h describes."""
from __future__ import annotations

from typing import Any

from .. import _core
from .._handle import Handle
from .._passing import for_child
from .pickling import SMALL, Parts, size_of

NO_LIMIT = 2**64 - 1
LOOK_FOR_DEATHS = 0.2  # seconds
_DATA_SIZE = 256 * 1024
_SMALL_BACKLOG = 32


class Spool(_core.Spool):
    @classmethod
    def create(cls) -> Spool:
        monitor = Handle.open(_core.MONITOR, None, 0, data_size=_DATA_SIZE, undo_size=64)
        return cls(monitor, _core.memfd_create("monsync-spool"))

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (self.monitor, for_child(self.file))


def backlog_for(parts: Parts, consumers: int) -> int:
    """How many items may be ahead of this one in a pool, whose memory must not grow with input."""
    return consumers if size_of(parts) > SMALL else max(consumers, _SMALL_BACKLOG)
