# SPDX-License-Identifier: MIT
"""multiprocessing's conditions and events, which are built on the locks."""
from __future__ import annotations

from errno import EINTR, ETIMEDOUT
from typing import Any, Callable, TypeVar

from .._internals import assert_spawning
from .._waiting import Timer
from .locks import CONDITIONS_PER_LOCK, Mutex, RLock, standard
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


class ByValue:
    """Its attributes are all there is to pickle, whatever the standard class does."""

    def __getstate__(self) -> dict[str, Any]:
        assert_spawning(self)
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


# mypy: disable-error-code=misc
class Condition(ByValue, standard.Condition):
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


class Event(ByValue, standard.Event):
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
