# SPDX-License-Identifier: MIT
"""The locks, semaphores, conditions and queues in a local manager's server.

They behave as threading's and queue's do, and know which client holds what. The server has a
thread for each thread of a client, and those that wait look for dead holders. One whose own client
has died meanwhile takes nothing, and ends. An Event needs none of this, since nobody holds one.
"""
from __future__ import annotations

import queue
import threading
import time
from collections import Counter, OrderedDict
from typing import Any, Callable

from .._handle import OwnerDied
from .._waiting import Timer
from .clients import Client, Served, caller
from .repair import LOOK_FOR_DEATHS

# In place of True: the caller has the lock, and has to repair or to release it.
OWNER_DIED = 2


class _Watched(Served):
    _next_look = 0.0

    def _reclaim(self) -> None:
        """Takes back what the dead have held."""
        raise NotImplementedError

    def _wait(self, condition: threading.Condition, predicate: Callable[[], object],
              timeout: float | None) -> bool:
        """As condition.wait_for(), but the waiters take turns to look for deaths."""
        timer = Timer(timeout)
        while not predicate():
            if time.monotonic() >= self._next_look or timer.expired():
                self._next_look = time.monotonic() + LOOK_FOR_DEATHS / 2
                self._reclaim()
                if predicate():
                    break
            left = timer.left()
            if left is not None and left <= 0:
                return False
            condition.wait(LOOK_FOR_DEATHS if left is None else min(left, LOOK_FOR_DEATHS))
        return True


def _end_if_client_is_ending(condition: threading.Condition) -> None:
    if caller.client.is_ending():
        condition.notify()
        raise SystemExit


class Lock(_Watched):
    _is_recursive = False

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        self._released = threading.Condition(self._mutex)
        self._owner: tuple[Client, object] | None = None
        self._levels = 0
        self._in_block = False  # It was taken by `with`, so any exit is a death.
        self._is_inconsistent = False
        self._nr_deaths = 0

    def _reclaim(self) -> None:
        client = self._owner[0] if self._owner else None
        # In this order, since a client says that it is leaving before it ends.
        if client and client.has_ended() and (self._in_block or not client.has_left):
            self._is_inconsistent = True
            self._nr_deaths += 1
            self._give_up()

    def _is_callers(self) -> bool:
        """May the caller release it? Anybody may release a Lock."""
        return self._owner == caller.identity() if self._is_recursive else bool(self._owner)

    def _wait_until_free(self, timeout: float | None) -> bool:
        return self._wait(self._released, lambda: not self._owner, timeout)

    def _take(self, levels: int, in_block: bool) -> int:
        self._owner, self._levels, self._in_block = caller.identity(), levels, in_block
        return OWNER_DIED if self._is_inconsistent else True

    def _give_up(self) -> None:
        self._owner = None
        self._released.notify()

    def acquire(self, blocking: bool = True, timeout: float = -1, in_block: bool = False) -> int:
        if not blocking and timeout != -1:
            raise ValueError("can't specify a timeout for a non-blocking call")
        with self._mutex:
            if self._is_recursive and self._is_callers():
                self._levels += 1
                return True
            if self._owner:
                limit = None if timeout == -1 else timeout
                if not self._wait_until_free(limit if blocking else 0):
                    return False
                _end_if_client_is_ending(self._released)
            return self._take(1, in_block)

    def enter(self) -> int:
        return self.acquire(in_block=True)

    def release(self) -> None:
        with self._mutex:
            if not self._is_callers():
                raise RuntimeError("cannot release un-acquired lock" if self._is_recursive else
                                   "release unlocked lock")
            if self._owner != caller.identity():
                self._reclaim()  # so that releasing for the dead does not hide the death
            self._levels -= 1
            if not self._levels:
                self._give_up()

    leave = release

    def mark_consistent(self) -> None:
        self._is_inconsistent = False

    def locked(self) -> bool:
        with self._mutex:
            self._reclaim()
            return bool(self._owner)


class RLock(Lock):
    _is_recursive = True


class Condition(Served):
    def __init__(self, lock: Lock | None = None) -> None:
        lock = self._lock = lock or RLock()
        self._waiters: OrderedDict[threading.Condition, None] = OrderedDict()
        self.acquire, self.enter, self.locked = lock.acquire, lock.enter, lock.locked
        self.release, self.leave = lock.release, lock.leave
        self.mark_consistent = lock.mark_consistent

    def wait(self, timeout: float | None = None) -> int:
        lock = self._lock
        with lock._mutex:
            if not lock._is_callers():
                raise RuntimeError("cannot wait on un-acquired lock")
            levels, in_block, deaths = lock._levels, lock._in_block, lock._nr_deaths
            lock._give_up()
            self._waiters[me := threading.Condition(lock._mutex)] = None
            lock._wait(me, lambda: me not in self._waiters or lock._nr_deaths != deaths, timeout)
            was_notified = me not in self._waiters
            self._waiters.pop(me, None)
            lock._wait_until_free(None)
            try:
                _end_if_client_is_ending(lock._released)
            except SystemExit:
                self._wake(was_notified)
                raise
            if lock._take(levels, in_block) == OWNER_DIED:
                return OWNER_DIED
            return was_notified or lock._nr_deaths != deaths

    def _wake(self, n: int) -> None:
        for _ in range(min(n, len(self._waiters))):
            self._waiters.popitem(last=False)[0].notify()

    def notify(self, n: int | None = 1) -> None:
        with self._lock._mutex:
            if not self._lock._is_callers():
                raise RuntimeError("cannot notify on un-acquired lock")
            self._wake(len(self._waiters) if n is None else n)

    def notify_all(self) -> None:
        self.notify(None)


class Semaphore(_Watched):
    """The token of a `with` block comes back if its process dies; that of acquire() does not."""

    _bound: int | None = None

    def __init__(self, value: int = 1) -> None:
        if value < 0:
            raise ValueError("semaphore initial value must be >= 0")
        self._value = value
        self._released = threading.Condition(threading.Lock())
        self._loans: Counter[Client] = Counter()

    def _reclaim(self) -> None:
        for client in [client for client in self._loans if client.has_ended()]:
            self._add(self._loans.pop(client))

    def _add(self, n: int) -> None:
        self._value += n
        self._released.notify(n)

    def acquire(self, blocking: bool = True, timeout: float | None = None,
                in_block: bool = False) -> bool:
        with self._released:
            if not self._value:
                if not self._wait(self._released, lambda: self._value, timeout if blocking else 0):
                    return False
                _end_if_client_is_ending(self._released)
            self._value -= 1
            if in_block:
                self._loans[caller.client] += 1
            return True

    def enter(self) -> bool:
        return self.acquire(in_block=True)

    def release(self, n: int = 1, in_block: bool = False) -> None:
        with self._released:
            if in_block:
                self._loans[caller.client] -= 1
                if self._loans[caller.client] <= 0:
                    del self._loans[caller.client]
            if self._bound is not None and self._value + n > self._bound:
                raise ValueError("Semaphore released too many times")
            self._add(n)

    def leave(self) -> None:
        self.release(in_block=True)


class BoundedSemaphore(Semaphore):
    def __init__(self, value: int = 1) -> None:
        super().__init__(value)
        self._bound = value


class Queue(_Watched, queue.Queue[Any]):
    """It counts each client's unfinished tasks as ledger.py does."""

    def __init__(self, maxsize: int = 0) -> None:
        super().__init__(maxsize)
        self._tasks: Counter[Client] = Counter()
        self._nr_handed_on = self._nr_lost = self._nr_reported = 0
        self._found_empty = threading.local()  # Only a get that has waited checks on its client.

    def _reclaim(self) -> None:
        for client in [client for client in self._tasks if client.has_left or client.has_ended()]:
            if client.has_left:
                self._nr_handed_on += self._tasks.pop(client)
            else:
                self._nr_lost += self._tasks.pop(client)

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        self._found_empty.yes = False
        return super().get(block, timeout)

    def _qsize(self) -> int:
        if not (size := super()._qsize()):
            self._found_empty.yes = True
        return size

    def _get(self) -> Any:
        if self._found_empty.yes:
            _end_if_client_is_ending(self.not_empty)
        if caller.client not in self._tasks and time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + 10 * LOOK_FOR_DEATHS
            self._reclaim()  # or the clients would pile up where nobody joins
        self._tasks[caller.client] += 1
        return super()._get()

    def task_done(self) -> None:
        with self.mutex:
            self._count_one_done()
        super().task_done()

    def _count_one_done(self) -> None:
        """It is the caller's own task, or one that join() has reported lost, or another's."""
        if caller.client in self._tasks:
            self._count_down(caller.client)
        elif self._nr_reported:
            self._nr_reported -= 1
            self._nr_lost -= 1
        elif self._nr_handed_on:
            self._nr_handed_on -= 1
        elif other := next((client for client in self._tasks
                            if client.has_left or not client.has_ended()), None):
            self._count_down(other)
        else:
            self._reclaim()
            self._nr_lost -= self._nr_lost > 0

    def _count_down(self, client: Client) -> None:
        self._tasks[client] -= 1
        if not self._tasks[client]:
            del self._tasks[client]

    def join(self) -> None:
        with self.all_tasks_done:
            self._wait(self.all_tasks_done, lambda: self._nr_lost or not self.unfinished_tasks,
                       None)
            if self.unfinished_tasks:
                self._nr_reported = self._nr_lost
                raise OwnerDied(f"{self._nr_lost} task(s) were taken by processes that have died: "
                                "to go on, call task_done() for each")
