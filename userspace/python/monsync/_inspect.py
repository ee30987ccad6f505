# SPDX-License-Identifier: MIT
"""Who holds an object, and who waits for it."""
from __future__ import annotations

from typing import NamedTuple

from . import _core
from ._handle import FLAGS, Handle, encode

_KINDS = {_core.MONITOR: "monitor", _core.SEM: "semaphore", _core.RWLOCK: "rwlock",
          _core.SET: "set", _core.SLOTS: "queue", _core.BARRIER: "barrier"}
_STATES = dict(enumerate(["holding", "urgent", "queued", "condition"], 1))
_OPS = dict(enumerate(["enter", "down", "borrow", "read", "write", "wait", "signal"], 1))


class Party(NamedTuple):
    """A holder or a waiter. `tid` is 0 for a whole process; in a set, `cond` is the index."""

    pid: int
    tid: int
    state: str
    op: str
    n: int
    cond: int
    waited: float


class Info(NamedTuple):
    """A snapshot. `locks` is the object's count; `value`, `max` and `owed` are tokens."""

    name: str | None
    kind: str
    options: frozenset[str]
    consistent: bool
    holders: list[Party]
    waiters: list[Party]
    id: int
    data_size: int
    undo_size: int
    locks: int
    value: int
    max: int
    contended: int
    deaths: int
    deadlocks: int
    owed: int


class Step(NamedTuple):
    """A thread that waited in `op` for the object `id`; in a set, for its lock number `lock`."""

    pid: int
    tid: int
    op: str
    lock: int
    id: int
    name: str | None


def snapshot(handle: _core.Handle) -> Info:
    name, numbers, consistent, rows = handle.inspect()
    parties = [Party(pid, tid, _STATES[state], _OPS[op], *rest)
               for pid, tid, state, op, *rest in rows]
    return Info(name or None, "queue" if handle.flags & _core.QUEUE else _KINDS[handle.kind],
                frozenset(option for option, flag in FLAGS.items() if handle.flags & flag),
                bool(consistent), [party for party in parties if party.state == "holding"],
                [party for party in parties if party.state != "holding"], *numbers)


def last_deadlock(handle: Handle) -> list[Step]:
    return [Step(pid, tid, _OPS[op], lock, number, name or None)
            for pid, tid, op, lock, number, name in handle.last_deadlock()]


def inspect(name: str) -> Info:
    """A snapshot of the object of that name. It takes nothing, and needs only read permission."""
    return snapshot(Handle.open(0, encode(name), _core.READ_ONLY))
