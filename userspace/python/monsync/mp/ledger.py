# SPDX-License-Identifier: MIT
"""Who has a JoinableQueue's unfinished tasks, so that those of the dead can be told apart."""
from __future__ import annotations

import os
import weakref
from contextlib import suppress
from typing import Any

from .. import _core
from .._handle import Handle, OwnerDied
from .._inspect import snapshot
from . import exits
from .repair import LOOK_FOR_DEATHS

_MOST_CONSUMERS = 16384
_ALL_DONE = 0  # a condition

# The words of the header, which takes the place of the first few receipts.
_NEXT_INDEX = 0  # where to look for a free receipt
_DONE = 1  # calls of task_done()
_HANDED_ON = 2  # unfinished tasks of processes that have exited cleanly
_REPORTED = 3  # lost tasks of which join() has told
_TIMES_ALL_DONE = 4
_FIRST_INDEX = 3


class _Lock(_core.Scope):
    def __init__(self, handle: Handle, index: int) -> None:
        super().__init__(handle, _core.ENTER, index)

    def _repair(self, handle: Handle, index: int) -> None:
        handle.repair(index, lambda: None)


class Ledger:
    """A set of monitors. Number 0 guards the counts, and each of the others goes with a receipt.

    A process that gets items has a receipt, which counts its tasks, and holds that receipt's
    monitor for as long as it lives. At a clean exit it moves the count to _HANDED_ON, since
    another process may be going to call task_done(). A task that is counted nowhere has been lost.
    """

    def __init__(self, items: Handle, monitors: Handle | None = None) -> None:
        self._mine: dict[int, memoryview] = {}
        self._items = items
        self._set = monitors or Handle.open(_core.SET, None, _core.MONITORS | _core.ANY_THREAD,
                                            count=_MOST_CONSUMERS, data_size=16 * _MOST_CONSUMERS)
        self._lock = _Lock(self._set, 0)
        self._lock._style = _core.RLOCK
        self._words = self._set.view().cast("q")
        self._last_other = 0  # the receipt that a task_done() for another process last went to

    def __reduce__(self) -> tuple[Any, ...]:
        return Ledger, (self._items, self._set)

    def _receipt_at(self, index: int) -> memoryview:
        return self._words[2 * index:2 * index + 2]

    def receipt(self) -> memoryview:
        """This process's. Its second number counts the tasks that the process has."""
        if (pid := os.getpid()) not in self._mine:
            self._mine.setdefault(pid, self._new_receipt())
            _in_use.add(self)
        return self._mine[pid]

    def _new_receipt(self) -> memoryview:
        with self._lock:
            for _ in range(_MOST_CONSUMERS):
                index = self._words[_NEXT_INDEX] % (_MOST_CONSUMERS - _FIRST_INDEX) + _FIRST_INDEX
                self._words[_NEXT_INDEX] += 1
                if _Lock(self._set, index).acquire(False):
                    self._receipt_at(index)[1] = 0
                    return self._receipt_at(index)
        raise OSError(f"{_MOST_CONSUMERS} processes already get from this JoinableQueue")

    def leave(self, clean: bool = True) -> None:
        mine = self._mine.pop(os.getpid(), None)
        if clean and mine and mine[1]:
            with suppress(OSError), self._lock:
                self._words[_HANDED_ON] += mine[1]
                mine[1] = 0

    __del__ = leave

    def _unfinished(self) -> int:
        # An item that is taken between the two is counted twice, and never missed.
        return self._items.nr_messages() + self._items.nr_delivered() - self._words[_DONE]

    def _living(self) -> list[int]:
        return [holder.cond for holder in snapshot(self._set).holders if holder.cond]

    def _lost(self) -> int:
        # A receipt is written before its item counts as delivered.
        undone = self._items.nr_delivered() - self._words[_DONE] - self._words[_HANDED_ON]
        return undone - sum(self._receipt_at(index)[1] for index in self._living())

    def _others_receipt(self) -> memoryview | None:
        index = self._last_other
        if not index or self._receipt_at(index)[1] <= 0 or self._set.value_at(index):
            index = max(self._living(), key=lambda each: self._receipt_at(each)[1], default=0)
        self._last_other = index
        return self._receipt_at(index) if index and self._receipt_at(index)[1] > 0 else None

    def task_done(self) -> None:
        """It is the caller's own task, or one that join() has reported lost, or another's."""
        with self._lock:
            if self._unfinished() <= 0:
                raise ValueError("task_done() called too many times")
            mine = self._mine.get(os.getpid())
            if mine and mine[1] > 0:
                _core.count_down(mine[1:])
            elif self._words[_REPORTED]:
                self._words[_REPORTED] -= 1
            elif self._words[_HANDED_ON]:
                self._words[_HANDED_ON] -= 1
            elif other := self._others_receipt():
                _core.count_down(other[1:])
            self._words[_DONE] += 1
            if self._unfinished() <= 0:
                self._words[_TIMES_ALL_DONE] += 1
                self._set.broadcast(_ALL_DONE)

    def join(self) -> None:
        with self._lock:
            seen = self._words[_TIMES_ALL_DONE]
            while self._unfinished() > 0:
                self._lock._suspend_mutex(_ALL_DONE, LOOK_FOR_DEATHS)
                if self._words[_TIMES_ALL_DONE] != seen:
                    return
                if (lost := self._lost()) > 0:
                    self._words[_REPORTED] = lost
                    raise OwnerDied(f"{lost} task(s) were taken by processes that have died: "
                                    "to go on, call task_done() for each")


_in_use: weakref.WeakSet[Ledger] = weakref.WeakSet()


def _leave_all(clean: bool) -> None:
    for ledger in list(_in_use):
        ledger.leave(clean)


exits.callbacks.append(_leave_all)
