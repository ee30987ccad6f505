# SPDX-License-Identifier: MIT
"""multiprocessing's locks, semaphores, conditions, events and barriers."""
from __future__ import annotations

import threading
from errno import EINTR, EOVERFLOW, EPERM, ETIMEDOUT
from typing import TYPE_CHECKING, Any, Callable, TypeVar

from .. import _core, _objects
from .._handle import MOST_TOKENS, Handle
from .._internals import assert_spawning
from .._monitor import Monitor
from .._object import Object
from .._waiting import Timer

T = TypeVar("T")
Repair = Callable[[Any], object]

# A lock's data is a word for each condition: the first counts those that have been made, and
# the others count notifications. If a lock has still more conditions, they share the last.
_LAST_CONDITION = 1023


class _Inherited(Object):
    """As in the standard library, it can be passed only to a process that is being started."""

    def __getstate__(self) -> dict[str, Any]:
        assert_spawning(self)
        return super().__getstate__()


class _Mutex(_Inherited, Monitor):
    def __init__(self, repair: Repair | None, recursive: bool) -> None:
        super().__init__(data_size=4 * (_LAST_CONDITION + 1), recursive=recursive,
                         any_thread=not recursive, repair=repair)

    def _attach(self, handle: Handle) -> None:
        super()._attach(handle)
        self._yields = True

    if TYPE_CHECKING:
        def __enter__(self) -> bool: ...  # type: ignore[override]

    def _label(self, index: int) -> str:
        return f"{type(self).__name__} ({self._handle.label()})"

    def locked(self) -> bool:
        return bool(self.inspect().holders)

    def __repr__(self) -> str:
        owners = [holder.pid for holder in self.inspect().holders]
        return f"<{type(self).__name__}(owner={owners[0] if owners else None})>"


class Lock(_Mutex):
    """It belongs to the process that acquired it, and any of its threads may release it.

    If that process ends first, the next owner runs repair(lock) and goes on. Without a
    `repair`, or if it returns False, every acquisition raises OwnerDied and holds nothing.
    """

    def __init__(self, repair: Repair | None = None) -> None:
        super().__init__(repair, recursive=False)

    def _not_released(self, result: int) -> None:
        if result == -EPERM:
            raise ValueError("lock released too many times, or by a process that does not hold it")
        super()._not_released(result)


class RLock(_Mutex):
    """It belongs to the thread that acquired it. A death is handled as for Lock."""

    def __init__(self, repair: Repair | None = None) -> None:
        super().__init__(repair, recursive=True)

    def _not_released(self, result: int) -> None:
        if result == -EPERM:
            raise AssertionError("attempt to release recursive lock not owned by thread")
        super()._not_released(result)


class Semaphore(_Inherited, _objects.Semaphore):
    """The token of a `with` block comes back if its process dies; that of acquire() does not."""

    def __init__(self, value: int = 1, bound: int = MOST_TOKENS) -> None:
        if value < 0:
            raise ValueError("a semaphore's value cannot be negative")
        self._bound = bound
        super().__init__(value=value, max=bound)

    def _attach(self, handle: Handle) -> None:
        super()._attach(handle)
        self._yields = self._counting = True

    if TYPE_CHECKING:
        def __enter__(self) -> bool: ...  # type: ignore[override]

    def _not_released(self, result: int) -> None:
        if result == -EOVERFLOW:
            raise ValueError("semaphore or lock released too many times")
        super()._not_released(result)

    def get_value(self) -> int:
        return self.inspect().value

    def locked(self) -> bool:
        return not self.get_value()

    # What the standard Queue, which a ProcessPoolExecutor always has, asks of its semaphore.
    _semlock = property(lambda self: self)
    _get_value = get_value
    _is_zero = locked

    def __repr__(self) -> str:
        return f"<{type(self).__name__}(value={self.get_value()})>"


class BoundedSemaphore(Semaphore):
    def __init__(self, value: int = 1) -> None:
        super().__init__(value, value)

    def release(self) -> None:
        # To the module, a bound of 0 means none.
        if self._bound:
            super().release()
        else:
            self._not_released(-EOVERFLOW)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}(value={self.get_value()}, maxvalue={self._bound})>"


class Condition(_core.Scope):
    """One of its lock's conditions. A death of the lock's owner wakes every waiter."""

    def __init__(self, lock: Lock | RLock) -> None:
        if not isinstance(lock, _Mutex):
            raise TypeError(f"a Condition needs a Lock or RLock from monsync, not {lock!r}")
        self.__setstate__((lock, min(lock._handle.next_number(), _LAST_CONDITION)))

    def __reduce__(self) -> tuple[Any, ...]:
        assert_spawning(self)
        return _blank, (type(self),), (self._lock, self._number)

    def __setstate__(self, state: tuple[Lock | RLock, int]) -> None:
        self._lock, self._number = state
        self._notifications = self._lock.data.cast("I")
        _core.Scope.__init__(self, self._lock._handle, _core.ENTER)
        self._yields = True

    def _repair(self, handle: Handle, index: int) -> None:
        self._lock._repair(handle)

    def _not_released(self, result: int) -> None:
        self._lock._not_released(result)

    async def __aenter__(self) -> bool:
        await self._lock.__aenter__()
        return True

    async def __aexit__(self, *exception: object) -> None:
        await self._lock.__aexit__(*exception)

    def wait(self, timeout: float | None = None) -> bool:
        timer, seen = Timer(timeout), self._notifications[self._number]
        # A signal handler takes the waiter out of the queue for a moment. It goes back, unless
        # there has been a notification, which may have been meant for it.
        while (result := self._wait(timer)) == -EINTR:
            if self._notifications[self._number] != seen:
                break
        return result != -ETIMEDOUT

    def _wait(self, timer: Timer) -> int:
        try:
            return self._lock._wait(self._number, timer.left())
        except PermissionError:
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
        if n > 0 and self._number == _LAST_CONDITION or n > 1 and n >= self._waiters():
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
        self._notifications[self._number] = (self._notifications[self._number] + 1) % 2**32

    def _waiters(self) -> int:
        return sum(waiter.state == "condition" and waiter.cond == self._number
                   for waiter in self._lock.inspect().waiters)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}({self._lock}, {self._waiters()})>"


def _blank(cls: type[T]) -> T:
    return cls.__new__(cls)


def nothing_to_repair(_: object) -> None:
    pass


class Event:
    """Its state is one word, odd while it is set, so a death cannot leave it half-written."""

    def __init__(self) -> None:
        # Recursive, for a signal handler that sets it while its own thread is in wait().
        self._lock = RLock(nothing_to_repair)

    def _word(self) -> memoryview:
        return self._lock.data.cast("I")

    def is_set(self) -> bool:
        return bool(self._word()[0] % 2)

    def _turn(self, to: bool) -> None:
        word = self._word()
        with self._lock:
            if word[0] % 2 != to:
                self._lock.broadcast(0)
                word[0] = (word[0] + 1) % 2**32

    def set(self) -> None:
        self._turn(True)

    def clear(self) -> None:
        self._turn(False)

    def wait(self, timeout: float | None = None) -> bool:
        word = self._word()
        if (seen := word[0]) % 2:
            return True
        with self._lock:
            return self._lock.wait_for(0, lambda: word[0] != seen, timeout)

    def __repr__(self) -> str:
        state = "set" if self.is_set() else "unset"
        return f"<{type(self).__qualname__} at {id(self):#x} {state}>"


# A barrier's words. A round ends by passing or by breaking, and its waiters may be slow to
# look, so the outcomes of the latest rounds are kept.
_ROUND, _WAITING, _BROKEN, _DEATHS, _OUTCOMES = range(5)
_ROUNDS_KEPT = 512


def _end_round(lock: _Mutex, passed: bool) -> None:
    state = lock.data.cast("I")
    lock.broadcast(0)
    state[_OUTCOMES + state[_ROUND] % _ROUNDS_KEPT] = passed
    state[_WAITING], state[_ROUND] = 0, (state[_ROUND] + 1) % 2**32


def _break(lock: _Mutex) -> None:
    lock.data.cast("I")[_BROKEN] = True
    _end_round(lock, passed=False)


class Barrier:
    """A party that dies in wait() breaks it, as one that times out does."""

    def __init__(self, parties: int, action: Callable[[], object] | None = None,
                 timeout: float | None = None) -> None:
        self._parties, self._action, self._timeout = parties, action, timeout
        self._lock = RLock(_break)
        # Each waiter borrows a token, so the module counts those that die.
        self._present = Semaphore(MOST_TOKENS)

    def _state(self) -> memoryview:
        return self._lock.data.cast("I")

    def _notice_deaths(self) -> None:
        state, deaths = self._state(), self._present.inspect().deaths % 2**32
        if state[_DEATHS] != deaths:
            _break(self._lock)
            state[_DEATHS] = deaths

    def wait(self, timeout: float | None = None) -> int:
        state = self._state()
        with self._present, self._lock:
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
            if self._action:
                self._action()
        except BaseException:
            _break(self._lock)
            raise
        _end_round(self._lock, passed=True)

    def _wait(self, timeout: float | None) -> None:
        state = self._state()
        mine = state[_ROUND]
        try:
            state[_WAITING] += 1
            if not self._lock.wait_for(0, lambda: state[_ROUND] != mine, timeout):
                _break(self._lock)
        finally:
            if state[_ROUND] == mine:
                state[_WAITING] -= 1
        if not state[_OUTCOMES + mine % _ROUNDS_KEPT]:
            raise threading.BrokenBarrierError

    def reset(self) -> None:
        with self._lock:
            self._notice_deaths()
            _end_round(self._lock, passed=False)
            self._state()[_BROKEN] = False

    def abort(self) -> None:
        with self._lock:
            _break(self._lock)

    @property
    def parties(self) -> int:
        return self._parties

    @property
    def n_waiting(self) -> int:
        return self._state()[_WAITING]

    @property
    def broken(self) -> bool:
        state = self._state()
        return bool(state[_BROKEN]) or state[_DEATHS] != self._present.inspect().deaths % 2**32

    def __repr__(self) -> str:
        state = "broken" if self.broken else f"waiters={self.n_waiting}/{self.parties}"
        return f"<{type(self).__qualname__} at {id(self):#x}: {state}>"
