# SPDX-License-Identifier: MIT
"""multiprocessing's conditions, events and barriers, which are built on the locks."""
from __future__ import annotations

import threading
from errno import EINTR, ETIMEDOUT
from typing import Any, Callable, TypeVar

from .. import _core
from .._handle import MOST_TOKENS
from .._internals import assert_spawning
from .._waiting import Timer
from .arena import Arena
from .locks import CONDITIONS_PER_LOCK, Mutex, RLock, Semaphore, standard
from .repair import nothing_to_repair

T = TypeVar("T")


class _OfTheLock:
    """The lock's own method, so that no Python code runs in which Ctrl-C could leak a hold."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, condition: Condition | None, owner: object = None) -> Any:
        if condition is None:
            return lambda condition, *args: getattr(condition._lock, self._name)(*args)
        return getattr(condition._lock, self._name)


class _ByValue:
    """Its attributes are all there is to pickle, whatever the standard class does."""

    def __getstate__(self) -> dict[str, Any]:
        assert_spawning(self)
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


# mypy: disable-error-code=misc
class Condition(_ByValue, standard.Condition):
    """One of its lock's conditions. A death of the lock's owner wakes every waiter."""

    __enter__, __exit__, __aenter__, __aexit__, acquire, release = (_OfTheLock() for _ in range(6))

    def __init__(self, lock: Mutex | None = None, *, ctx: object = None) -> None:
        self._lock = RLock() if lock is None else lock
        if not isinstance(self._lock, Mutex):
            raise TypeError(f"a Condition needs a Lock or RLock from monsync, not {lock!r}")
        self._number = self._lock._new_condition()

    def wait(self, timeout: float | None = None) -> bool:
        timer, notifications = Timer(timeout), self._lock._words()
        seen = notifications[0]
        # A signal handler takes the waiter out of the queue for a moment. It goes back, unless
        # there has been a notification, which may have been meant for it.
        while (result := self._wait(timer)) == -EINTR:
            if notifications[0] != seen:
                break
        return result != -ETIMEDOUT

    def _wait(self, timer: Timer) -> int:
        try:
            return self._lock._wait(self._number, timer.left())
        except PermissionError:
            if self._lock._is_mine():
                raise  # from a signal handler or a repair function
            raise AssertionError("must acquire() condition before using wait()") from None

    def wait_for(self, predicate: Callable[[], T], timeout: float | None = None) -> T:
        timer = Timer(timeout)
        while not (value := predicate()) and not timer.expired():
            self._wait(timer)
        return value

    async def wait_async(self, timeout: float | None = None) -> bool:
        return await self._lock._wait_async(self._number, Timer(timeout)) != -ETIMEDOUT

    async def wait_for_async(self, predicate: Callable[[], T], timeout: float | None = None) -> T:
        return await self._lock.wait_for_async(self._number, predicate, timeout)

    def notify(self, n: int = 1) -> None:
        is_shared = (self._number + 1) % CONDITIONS_PER_LOCK == 0
        if n > 0 and is_shared or n > CONDITIONS_PER_LOCK and n >= self._waiters():
            self.notify_all()
        else:
            for _ in range(n):
                self._wake(self._lock.signal)

    def notify_all(self) -> None:
        self._wake(self._lock.broadcast)

    def _wake(self, how: Callable[[int], None]) -> None:
        try:
            how(self._number)
        except PermissionError:
            raise AssertionError("lock is not owned") from None
        notifications = self._lock._words()
        notifications[0] = (notifications[0] + 1) % 2**32

    def _waiters(self) -> int:
        return sum(waiter.n for waiter in self._lock.inspect().waiters
                   if waiter.state == "condition" and waiter.cond == self._number)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}({self._lock}, {self._waiters()})>"


class Event(_ByValue, standard.Event):
    """Its state is one word, odd while it is set, so a death cannot leave it half-written."""

    def __init__(self, *, ctx: object = None) -> None:
        # Recursive, for a signal handler that sets it while its own thread is in wait().
        self._lock = RLock(nothing_to_repair)
        self._changed = self._lock._new_condition()

    def is_set(self) -> bool:
        return bool(self._lock._words()[0] % 2)

    def _turn(self, to: bool) -> None:
        word = self._lock._words()
        with self._lock:
            if (seen := word[0]) % 2 != to:
                self._lock.broadcast(self._changed)
                word[0] = (seen + 1) % 2**32

    def set(self) -> None:
        self._turn(True)

    def clear(self) -> None:
        self._turn(False)

    def wait(self, timeout: float | None = None) -> bool:
        word = self._lock._words()
        if (seen := word[0]) % 2:
            return True
        with self._lock:
            return self._lock.wait_for(self._changed, lambda: word[0] != seen, timeout)

    def __repr__(self) -> str:
        state = "set" if self.is_set() else "unset"
        return f"<{type(self).__qualname__} at {id(self):#x} {state}>"


# A barrier's words. A round ends by passing or by breaking, and its waiters may be slow to
# look, so the outcomes of the latest rounds are kept, as one bit each.
_ROUND, _WAITING, _BROKEN, _PRESENT, _OUTCOMES = range(5)
_ROUNDS_KEPT = 512


def _outcome_of(round_number: int) -> tuple[int, int]:
    word, bit = divmod(round_number % _ROUNDS_KEPT, 32)
    return _OUTCOMES + word, 1 << bit


class _BarrierLock(RLock):
    _arena = Arena(_core.MONITORS, 1 + _OUTCOMES + _ROUNDS_KEPT // 32)

    @property
    def round_ended(self) -> int:
        return self._index * CONDITIONS_PER_LOCK

    def end_round(self, passed: bool) -> None:
        state = self._words()
        self.broadcast(self.round_ended)
        word, bit = _outcome_of(state[_ROUND])
        state[word] = state[word] | bit if passed else state[word] & ~bit
        state[_WAITING], state[_ROUND] = 0, (state[_ROUND] + 1) % 2**32

    def break_barrier(self) -> None:
        self._words()[_BROKEN] = True
        self.end_round(passed=False)


class Barrier(_ByValue, standard.Barrier):
    """A party that dies in wait() breaks it, as one that times out does."""

    def __init__(self, parties: int, action: Callable[[], object] | None = None,
                 timeout: float | None = None, *, ctx: object = None) -> None:
        self._parties, self._action, self._timeout = parties, action, timeout
        self._lock = _BarrierLock(_BarrierLock.break_barrier)
        # Each waiter counts itself as present and borrows a token. A death undoes only the second.
        self._tokens = Semaphore(MOST_TOKENS)

    def _nr_alive(self) -> int:
        return MOST_TOKENS - self._tokens.get_value()

    def _notice_deaths(self) -> None:
        state = self._lock._words()
        if state[_PRESENT] and state[_PRESENT] > (alive := self._nr_alive()):
            self._lock.break_barrier()
            state[_PRESENT] = alive

    def wait(self, timeout: float | None = None) -> int:
        state = self._lock._words()
        with self._lock:
            self._notice_deaths()
            if state[_BROKEN]:
                raise threading.BrokenBarrierError
            index = state[_WAITING]
            if index + 1 >= self._parties:
                self._release()
            else:
                self._wait(self._timeout if timeout is None else timeout)
            return index

    def _release(self) -> None:
        try:
            self._lock._words()[_WAITING] += 1
            if self._action:
                self._action()
        except BaseException:
            self._lock.break_barrier()
            raise
        self._lock.end_round(passed=True)

    def _wait(self, timeout: float | None) -> None:
        lock, state = self._lock, self._lock._words()
        mine = state[_ROUND]
        with self._tokens:
            state[_PRESENT] += 1
            try:
                state[_WAITING] += 1
                if not lock.wait_for(lock.round_ended, lambda: state[_ROUND] != mine, timeout):
                    lock.break_barrier()
            finally:
                state[_PRESENT] -= 1
                if state[_ROUND] == mine:
                    state[_WAITING] -= 1
        word, bit = _outcome_of(mine)
        if not state[word] & bit:
            raise threading.BrokenBarrierError

    def reset(self) -> None:
        with self._lock:
            self._notice_deaths()
            self._lock.end_round(passed=False)
            self._lock._words()[_BROKEN] = False

    def abort(self) -> None:
        with self._lock:
            self._lock.break_barrier()

    @property
    def parties(self) -> int:
        return self._parties

    @property
    def n_waiting(self) -> int:
        return self._lock._words()[_WAITING]

    @property
    def broken(self) -> bool:
        """An action may run for long, so this takes the lock only if a party seems dead."""
        state = self._lock._words()
        if state[_PRESENT] > self._nr_alive():
            with self._lock:
                self._notice_deaths()
        return bool(state[_BROKEN])

    def __repr__(self) -> str:
        state = "broken" if self.broken else f"waiters={self.n_waiting}/{self.parties}"
        return f"<{type(self).__qualname__} at {id(self):#x}: {state}>"
