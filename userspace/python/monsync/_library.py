# SPDX-License-Identifier: MIT
"""libmonsync through ctypes. See monsync.h."""
from __future__ import annotations

import ctypes
import os
import time
from ctypes import c_char_p, c_int, c_uint, c_uint32, c_uint64, c_void_p, py_object
from typing import Any

OWNER_DIED = 1
NOWAIT = 0
FOREVER = 2**64 - 1

FLAGS = {
    "create": 1 << 0, "exclusive": 1 << 1, "temporary": 1 << 2, "fifo": 1 << 3,
    "hoare": 1 << 4, "recursive": 1 << 5, "prefer_readers": 1 << 6, "prefer_writers": 1 << 7,
}


class Attr(ctypes.Structure):
    _fields_ = [("mode", c_uint32), ("value", c_uint32), ("max", c_uint32),
                ("reserved0", c_uint32), ("data_size", c_uint64), ("reserved", c_uint64 * 5)]


_library = ctypes.CDLL("libmonsync.so.1")


def _declare(name: str, *argtypes: Any, restype: Any = c_int) -> Any:
    function = _library["monsync_" + name]
    function.argtypes = argtypes
    function.restype = restype
    return function


def check(result: int, name: str | None = None) -> int:
    if result < 0:
        raise OSError(-result, strerror(result).decode(), *([] if name is None else [name]))
    return result


def _check_release(result: int) -> None:
    check(result)


def _declare_release(name: str, *argtypes: Any) -> Any:
    """It also takes, and C ignores, the arguments of __exit__; and it returns None."""
    return _declare(name, *argtypes, py_object, py_object, py_object, restype=_check_release)


strerror = _declare("strerror", c_int, restype=c_char_p)
monitor_open = _declare("monitor_open", c_void_p, c_char_p, c_uint, c_void_p)
sem_open = _declare("sem_open", c_void_p, c_char_p, c_uint, c_void_p)
rwlock_open = _declare("rwlock_open", c_void_p, c_char_p, c_uint, c_void_p)
from_fd = _declare("from_fd", c_void_p, c_int)
fd = _declare("fd", c_void_p)
data = _declare("data", c_void_p, c_void_p, restype=c_void_p)
close = _declare("close", c_void_p, restype=None)
unlink = _declare("unlink", c_char_p)
mark_consistent = _declare("mark_consistent", c_void_p)

enter = _declare("enter", c_void_p, c_uint64)
leave = _declare_release("leave", c_void_p)
wait = _declare("wait", c_void_p, c_uint, c_uint64)
signal = _declare("signal", c_void_p, c_uint)
broadcast = _declare("broadcast", c_void_p, c_uint)

down = _declare("down", c_void_p, c_uint32, c_uint64)
up = _declare_release("up", c_void_p, c_uint32)
borrow = _declare("borrow", c_void_p, c_uint32, c_uint64)
give_back = _declare_release("give_back", c_void_p, c_uint32)

read_lock = _declare("read_lock", c_void_p, c_uint64)
write_lock = _declare("write_lock", c_void_p, c_uint64)
unlock = _declare_release("unlock", c_void_p)


class Handle(c_void_p):
    """A struct monsync, which stays open for as long as anything refers to it."""

    # The module's own names may be gone by the time that the interpreter ends.
    _close = close

    def __del__(self) -> None:
        self._close(self)


def unsigned(what: str, number: int, bits: int = 32) -> int:
    """ctypes would silently drop the bits that do not fit."""
    if not 0 <= number < 1 << bits:
        raise ValueError(f"{what} is out of range: {number}")
    return number


def encode(name: str) -> bytes:
    if "\0" in name:
        raise ValueError("a name cannot have a null character")
    return os.fsencode(name)


def deadline(timeout: float | None) -> int:
    if timeout is None or timeout >= 2**63 / 1e9:
        return FOREVER
    if timeout <= 0:
        return NOWAIT
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC) + int(timeout * 1e9) + 1


def time_left(until: int) -> float:
    return (until - time.clock_gettime_ns(time.CLOCK_MONOTONIC)) / 1e9
