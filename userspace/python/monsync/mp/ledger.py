# SPDX-License-Identifier: MIT
"""Who has a JoinableQueue's unfinished tasks, so that those of the dead can be told apart."""
from __future__ import annotations

import os
from typing import Any

from .. import _core
from .._handle import Handle
from .._hold import OwnerDied
from .._objects import LockSet
from .spool import LOOK_FOR_DEATHS, Spool
from .synchronize import Lock, nothing_to_repair

_MOST_CONSUMERS = 16384
_ALL_DONE = 0


class _Seat(_core.Scope):
    def _repair(self, handle: Handle, index: int) -> None:
        handle.repair(index, lambda: None)


class Ledger:
    """Each process that gets items has a receipt, whose lock it holds for as long as it lives."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._lock = Lock(nothing_to_repair)
        self._consumers = LockSet(count=_MOST_CONSUMERS, data_size=16 * _MOST_CONSUMERS,
                                  any_thread=True)
        self._mine: dict[int, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_mine": {}}

    def _receipt_at(self, index: int) -> memoryview:
        return self._consumers.data[16 * index:16 * index + 16].cast("q")

    def receipt(self) -> memoryview:
        """This process's. Its second number counts the tasks that the process has."""
        if (pid := os.getpid()) not in self._mine:
            for index in range(_MOST_CONSUMERS):
                if _Seat(self._consumers._handle, _core.WRITE, index).acquire(False):
                    break
            else:
                raise OSError(f"at most {_MOST_CONSUMERS} processes can get from a JoinableQueue")
            receipt = self._receipt_at(index)
            receipt[1] = 0
            self._mine.setdefault(pid, receipt)
        mine: memoryview = self._mine[pid]
        return mine

    def _done(self) -> memoryview:
        return self._lock.data.cast("Q")

    def _unfinished(self) -> int:
        # An item that is taken between the two is counted twice, and never missed.
        return self._spool.count() + self._spool.taken() - self._done()[0]

    def _living(self) -> list[memoryview]:
        return [self._receipt_at(holder.cond) for holder in self._consumers.inspect().holders]

    def _lost(self) -> int:
        # A receipt is written before its item counts as taken.
        return self._spool.taken() - self._done()[0] - sum(each[1] for each in self._living())

    def task_done(self) -> None:
        """It is the caller's own task, or else one of the dead, or else another's."""
        with self._lock:
            if self._unfinished() <= 0:
                raise ValueError("task_done() called too many times")
            holder = self._mine.get(os.getpid())
            if not (holder and holder[1] > 0):
                others = [] if self._lost() > 0 else self._living()
                holder = next((each for each in others if each[1] > 0), None)
            if holder:
                _core.count_down(holder[1:])
            self._done()[0] += 1
            if self._unfinished() <= 0:
                self._lock.broadcast(_ALL_DONE)

    def join(self) -> None:
        with self._lock:
            while not self._lock.wait_for(_ALL_DONE, lambda: self._unfinished() <= 0,
                                          LOOK_FOR_DEATHS):
                if (lost := self._lost()) > 0:
                    raise OwnerDied(f"{lost} task(s) were taken by processes that have ended: "
                                    "to go on, call task_done() for each")
