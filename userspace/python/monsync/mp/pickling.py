# SPDX-License-Identifier: MIT
"""multiprocessing's pickling, faster.

To set up a pickler takes longer than the rest of a small put, so those are kept. A large buffer,
such as a numpy array's, is copied only into the spool and out of it. Such an item is

    b"B", how many sizes follow, the size of the pickle and of each buffer, and then those

with each buffer aligned. Any other is just a pickle.
"""
from __future__ import annotations

import copyreg
import pickle
import struct
from multiprocessing.reduction import ForkingPickler
from types import SimpleNamespace
from typing import Any, cast

from .._internals import extra_reducers

Parts = list[Any]

ALIGNMENT = 16
SMALL = 4096  # A larger item may have made the pickler's memo slow to clear.
_ATOMS = frozenset([type(None), bool, int, float, str])
_REDUCERS: tuple[dict[type, Any], ...] = (copyreg.dispatch_table, extra_reducers)
_HEAD = struct.Struct("c7xQ")


class _Pickler:
    def __init__(self) -> None:
        self.reducers = tuple(table.copy() for table in _REDUCERS)
        self.parts: Parts = []
        self.buffers: list[pickle.PickleBuffer] = []
        file = SimpleNamespace(write=self.parts.append)
        self.pickler: pickle.Pickler = cast(Any, ForkingPickler)(file, 5, True, self.buffers.append)


_idle: list[_Pickler] = []


def size_of(parts: Parts) -> int:
    return sum(map(len, parts))


def _with_buffers(parts: Parts, buffers: list[memoryview]) -> Parts:
    sizes = [size_of(parts), *map(len, buffers)]
    whole = [_HEAD.pack(b"B", len(sizes)), struct.pack(f"{len(sizes)}Q", *sizes), *parts]
    end = size_of(whole)
    for buffer in buffers:
        whole += bytes(-end % ALIGNMENT), buffer
        end += -end % ALIGNMENT + len(buffer)
    return whole


def dumps(item: object) -> Parts:
    """The pieces of its pickle, some of which may be the item's own memory."""
    if type(item) in _ATOMS:
        return [pickle.dumps(item)]
    try:
        state = _idle.pop()
    except IndexError:
        state = _Pickler()
    if state.reducers != _REDUCERS:
        state = _Pickler()
    state.pickler.dump(item)
    parts = state.parts.copy()
    if state.buffers:
        buffers = [buffer.raw() for buffer in state.buffers]
        # Before protocol 5, an array that is read-only arrives as one that is not.
        if pickle.DEFAULT_PROTOCOL < 5 and any(buffer.readonly for buffer in buffers):
            return [ForkingPickler.dumps(item)]
        return _with_buffers(parts, buffers)
    if len(parts) == 1 and len(parts[0]) < SMALL:
        state.pickler.clear_memo()
        state.parts.clear()
        _idle.append(state)
    return parts


def loads(data: bytes | bytearray, start: int = 0) -> Any:
    """Arrays use the memory of `data`. The item is at `start`, which is aligned."""
    if data[start] != ord("B"):
        return pickle.loads(memoryview(data)[start:] if start else data)
    view = memoryview(data if isinstance(data, bytearray) else bytearray(data))
    sizes = struct.unpack_from(f"{_HEAD.unpack_from(view, start)[1]}Q", view, start + _HEAD.size)
    at, pieces = start + _HEAD.size + 8 * len(sizes), []
    for size in sizes:
        if at + size > len(view):
            raise pickle.UnpicklingError("pickle data was truncated")
        pieces.append(view[at:at + size])
        at += size + -(at + size) % ALIGNMENT
    return pickle.loads(pieces[0], buffers=pieces[1:])
