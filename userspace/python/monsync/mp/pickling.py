# SPDX-License-Identifier: MIT
"""multiprocessing's pickling, faster.

To set up a pickler takes longer than the rest of a small put, so those are kept. A large buffer,
such as a numpy array's, is copied only into the queue and out of it. An item that has one is

    b"B", how many sizes follow, the size of the pickle and of each buffer, and then those

with each buffer aligned. Any other is just a pickle.
"""
from __future__ import annotations

import copyreg
import pickle
import struct
import sys
from functools import partial
from multiprocessing.reduction import ForkingPickler
from types import SimpleNamespace
from typing import Any, cast

from .._internals import extra_reducers

Parts = list[Any]

ALIGNMENT = 16
_SMALL = 4096  # A larger item may have made the pickler's memo slow to clear.
_LARGE = 32 * 1024  # A smaller buffer stays inside the pickle, as in the standard library.
_ATOMS = frozenset([type(None), bool, int, float, str])
_HEAD = struct.Struct("c7xQ")


def _reduce_array(array: Any) -> Any:
    """Protocol 5 changes what arrives, unless the array is large, writable and in native order."""
    is_plain = array.nbytes >= _LARGE and array.flags.writeable and array.dtype.isnative
    return array.__reduce_ex__(5 if is_plain else pickle.DEFAULT_PROTOCOL)


def _stays_in_pickle(buffers: list[memoryview], buffer: pickle.PickleBuffer) -> bool:
    """If it does not, it is added to `buffers`."""
    view = buffer.raw()
    if view.readonly or len(view) < _LARGE:
        return True
    buffers.append(view)
    return False


class _Pickler:
    """A program may register a reducer at any time. To check for that takes long, and an item of
    built-in types needs none. So this object stands in for the table, until one is looked up.
    """

    def __init__(self) -> None:
        self.parts: Parts = []
        self.buffers: list[memoryview] = []
        file = SimpleNamespace(write=self.parts.append)
        sort_buffer = partial(_stays_in_pickle, self.buffers)
        self.pickler = cast(Any, ForkingPickler)(file, 5, True, sort_buffer)

    def __getitem__(self, cls: type) -> Any:
        array = getattr(sys.modules.get("numpy"), "ndarray", None)
        table = self.pickler.dispatch_table = {array: _reduce_array, **copyreg.dispatch_table,
                                               **extra_reducers}
        return table[cls]


_idle: list[_Pickler] = []


def _size_of(parts: Parts) -> int:
    return sum(memoryview(part).nbytes for part in parts)


def _with_buffers(parts: Parts, buffers: list[memoryview]) -> Parts:
    sizes = [_size_of(parts), *map(len, buffers)]
    whole = [_HEAD.pack(b"B", len(sizes)), struct.pack(f"{len(sizes)}Q", *sizes), *parts]
    end = _size_of(whole)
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
    state.pickler.dispatch_table = state
    try:
        state.pickler.dump(item)
    finally:
        state.pickler.dispatch_table = None  # The cycle would keep a large item alive.
    parts = state.parts.copy()
    if state.buffers:
        return _with_buffers(parts, state.buffers)
    if len(parts) == 1 and len(parts[0]) < _SMALL:
        state.pickler.clear_memo()
        state.parts.clear()
        _idle.append(state)
    return parts


def loads(data: bytes | bytearray, start: int = 0) -> Any:
    """The item is at `start`, which is aligned.

    A buffer that is nearly all of `data` uses its memory. Any other gets a copy, since it
    may be kept for longer than the rest.
    """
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
    return pickle.loads(pieces[0], buffers=[
        piece if 16 * len(piece) > 15 * len(view) else bytearray(piece) for piece in pieces[1:]])
