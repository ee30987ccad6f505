# SPDX-License-Identifier: MIT
"""multiprocessing's Barrier: a monitor whose members are the processes that have waited at it."""
from __future__ import annotations

import os
import signal
import threading
import weakref
from contextlib import suppress
from typing import Any, Callable

from .. import _core
from .._monitor import Monitor
from .._waiting import Timer
from . import exits
from .locks import standard
from .synchronize import ByValue

# A round ends by passing or by breaking, and its waiters may be slow to look, so the outcomes of
# the latest rounds are kept, as one bit each.
_ROUNDS_KEPT = 512

# The monitor's data is 32-bit words. The last part counts each member's threads in wait().
_ROUND, _WAITING, _BROKEN, _OUTCOMES = range(4)
_IN_WAIT = _OUTCOMES + _ROUNDS_KEPT // 32

_ROUND_ENDED = 0

# A correct program may drop a barrier, exit, or terminate() a party that has finished with it.
_HARMLESS_ENDS = None, 0, -signal.SIGTERM

_enrolled: weakref.WeakSet[_State] = weakref.WeakSet()


def _keep_open(clean: bool) -> None:
    """Python closes its objects after an uncaught exception too, which would look harmless.

    A spare descriptor puts the loss off until the exit, which reports the status.
    """
    for state in () if clean else list(_enrolled):
        with suppress(OSError):
            os.dup(state.fileno())


exits.callbacks.append(_keep_open)


def _outcome_of(round_number: int) -> tuple[int, int]:
    word, bit = divmod(round_number % _ROUNDS_KEPT, 32)
    return _OUTCOMES + word, 1 << bit


class _State(Monitor):
    """The caller of each method is inside the monitor."""

    _member: tuple[int, int] | None = None  # the number, and after how many forks

    def __init__(self) -> None:
        super().__init__(recursive=True, data_size=4 * (_IN_WAIT + _core.MAX_MEMBERS))
        self.repair = _break

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_member": None}

    def words(self) -> memoryview:
        return self._handle.view().cast("I")

    def number(self) -> int:
        if self._member is None or self._member[1] != _core.forks():
            self._member = self.enroll(), _core.forks()
            _enrolled.add(self)
        return self._member[0]

    def stop_being_a_member(self) -> None:
        self._member = None
        self.resign()

    def end_round(self, passed: bool) -> None:
        words = self.words()
        self.broadcast(_ROUND_ENDED)
        word, bit = _outcome_of(words[_ROUND])
        words[word] = words[word] | bit if passed else words[word] & ~bit
        words[_WAITING], words[_ROUND] = 0, (words[_ROUND] + 1) % 2**32

    def notice_losses(self) -> None:
        """A harmless end outside a wait counts as a resignation. Any other loss breaks it."""
        for member in self.members() if self.lost() else ():
            if member.lost:
                words = self.words()
                if words[_IN_WAIT + member.number] or member.exitcode not in _HARMLESS_ENDS:
                    _break(self)
                words[_IN_WAIT + member.number] = 0
                self.forget(member.number)


def _break(state: Any) -> None:
    state.words()[_BROKEN] = True
    state.end_round(passed=False)


# mypy: disable-error-code=misc
class Barrier(ByValue, standard.Barrier):
    """A process that has waited at it, and then dies, breaks it as a timeout does."""

    def __init__(self, parties: int, action: Callable[[], object] | None = None,
                 timeout: float | None = None, *, ctx: object = None) -> None:
        self._parties, self._action, self._timeout = parties, action, timeout
        self._monitor = _State()

    def wait(self, timeout: float | None = None) -> int:
        state = self._monitor
        words = state.words()
        with state:
            state.notice_losses()
            in_wait = _IN_WAIT + state.number()
            words[in_wait] += 1
            try:
                index = self._arrive(words, self._timeout if timeout is None else timeout)
            finally:
                words[in_wait] -= 1
            if index is not None:
                return index
            # It may well die of the exception, which must not break the barrier after a reset().
            if not words[in_wait]:
                state.stop_being_a_member()
            raise threading.BrokenBarrierError

    def _arrive(self, words: memoryview, timeout: float | None) -> int | None:
        """The party's index, or None if the round is broken."""
        if words[_BROKEN]:
            return None
        index, mine = words[_WAITING], words[_ROUND]
        try:
            words[_WAITING] += 1
            if index + 1 >= self._parties:
                self._release()
                return index
            self._await_end(words, mine, timeout)
        finally:
            if words[_ROUND] == mine:
                words[_WAITING] -= 1
        word, bit = _outcome_of(mine)
        return index if words[word] & bit else None

    def _release(self) -> None:
        try:
            if self._action:
                self._action()
        except BaseException:
            _break(self._monitor)
            raise
        self._monitor.end_round(passed=True)

    def _await_end(self, words: memoryview, mine: int, timeout: float | None) -> None:
        state, timer = self._monitor, Timer(timeout)
        while words[_ROUND] == mine:
            if timer.expired():
                return _break(state)
            try:
                state.wait(_ROUND_ENDED, timer.left())
            except ConnectionResetError:
                state.notice_losses()

    def reset(self) -> None:
        with self._monitor as state:
            state.notice_losses()
            state.end_round(passed=False)
            state.words()[_BROKEN] = False

    def abort(self) -> None:
        with self._monitor as state:
            _break(state)

    @property
    def parties(self) -> int:
        return self._parties

    @property
    def n_waiting(self) -> int:
        return self._monitor.words()[_WAITING]

    @property
    def broken(self) -> bool:
        """An action may run for long, so this enters the monitor only if a member is lost."""
        state = self._monitor
        if state.lost():
            with state:
                state.notice_losses()
        return bool(state.words()[_BROKEN])

    def __repr__(self) -> str:
        state = "broken" if self.broken else f"waiters={self.n_waiting}/{self.parties}"
        return f"<{type(self).__qualname__} at {id(self):#x}: {state}>"
