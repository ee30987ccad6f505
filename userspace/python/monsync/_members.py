# SPDX-License-Identifier: MIT
"""Members, whose death is reported even if they hold nothing, and barriers."""
from __future__ import annotations

import os
from errno import ECONNRESET
from typing import NamedTuple

from . import _core
from ._handle import flags_of
from ._lines import until_readable
from ._object import Object, WithData
from ._waiting import Timer, timed_out

_ROLES = {None: 0, "producer": _core.PRODUCER, "consumer": _core.CONSUMER}


def member_lost() -> OSError:
    return OSError(ECONNRESET, "a member has died, or closed the object without resigning")


class Member(NamedTuple):
    """`exitcode` is as for a multiprocessing.Process, and None unless it was lost by ending."""

    number: int
    pid: int
    role: str | None
    lost: bool
    exitcode: int | None


class WithMembers(Object):
    """A member that ends or drops the object without resign() is lost.

    Waits that may depend on a lost member raise ConnectionResetError.
    """

    def enroll(self, role: str | None = None) -> int:
        """Become a member, and get the lowest free number. On a queue: "producer" or "consumer"."""
        if role not in _ROLES:
            raise ValueError(f'a role is "producer", "consumer" or None, not {role!r}')
        return self._handle.enroll(_ROLES[role])

    def resign(self) -> None:
        """Stop being a member, so that this process's end is no loss."""
        self._handle.resign()

    def lost(self) -> list[int]:
        """The numbers of the lost members."""
        return self._handle.lost()

    def forget(self, number: int) -> None:
        """Forget a lost member, which frees its number."""
        self._handle.forget(number)

    def members(self) -> list[Member]:
        """The enrolled and the lost."""
        return [Member(number, pid, list(_ROLES)[role], bool(lost),
                       None if status < 0 else os.waitstatus_to_exitcode(status))
                for number, pid, role, lost, status in self._handle.members()]


class Barrier(WithMembers, WithData):
    """`count` parties wait for each other. A process is enrolled by its first wait."""

    _kind = "barrier"

    def __init__(self, name: str | None = None, *, count: int = 0, create: bool = False,
                 exclusive: bool = False, temporary: bool = False, mode: int = 0o600,
                 data_size: int = 0, populate: bool = False) -> None:
        if isinstance(name, int):
            raise TypeError(f"the first argument is a name: did you mean Barrier(count={name})?")
        flags = flags_of(create=create, exclusive=exclusive, temporary=temporary, populate=populate)
        self._open(_core.BARRIER, name, flags, mode=mode, data_size=data_size, count=count)

    def wait(self, timeout: float | None = None) -> bool:
        """True for one party of each round. A TimeoutError withdraws only the caller."""
        return self._handle.barrier_wait(timeout)

    async def wait_async(self, timeout: float | None = None) -> bool:
        """wait() for a task, which is one party. A task that is cancelled withdraws."""
        timer, request = Timer(timeout), self._handle.request(_core.WAIT, 0)
        try:
            while (result := _core.finish(request)) is None:
                if timer.expired() and _core.withdraw(request):
                    raise timed_out()
                await until_readable(request, timer)
            return bool(result)
        finally:
            os.close(request)

    def reset(self) -> None:
        """Forget the lost members, and start a new round if there were any."""
        self._handle.barrier_reset()
