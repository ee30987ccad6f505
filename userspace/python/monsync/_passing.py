# SPDX-License-Identifier: MIT
"""Passing descriptors to a process that is being started.

A forkserver takes only about 250 for each child. So after the first few, they travel inside
sockets, many to each, and only those are passed.
"""
from __future__ import annotations

import os
import socket
import weakref
from multiprocessing import reduction
from typing import Any, Callable

from ._internals import get_spawning_popen

_AT_ONCE = 64


def _keep_to_itself(fd: int) -> int:
    os.set_inheritable(fd, False)
    return fd


class _Unpickled:
    """In the other process, it is what function(*args) gives."""

    def __init__(self, function: Callable[..., object], *args: object) -> None:
        self._call = function, args

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


class _Carrier:
    def __init__(self) -> None:
        self.sender, self._receiver = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        weakref.finalize(self, self.sender.close)
        weakref.finalize(self, self._receiver.close)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Arrivals, (reduction.DupFd(self._receiver.fileno()),)


class _Arrivals:
    """A carrier in the child. Its descriptors are unpickled in the order that they were sent."""

    def __init__(self, duplicate: Any) -> None:
        self._socket = socket.socket(fileno=_detach(duplicate))
        weakref.finalize(self, self._socket.close)

    def receive(self) -> int:
        received = socket.recv_fds(self._socket, 1, 1)[1]
        if not received:
            raise OSError("too many open files for the objects that this process was given")
        return _keep_to_itself(received[0])


def _detach(duplicate: Any) -> int:
    return _keep_to_itself(duplicate.detach())


class _Luggage:
    """What one child has been given so far."""

    def __init__(self) -> None:
        self._count = 0
        self._carriers: list[_Carrier] = []

    def add(self, fd: int) -> _Unpickled:
        self._count += 1
        if self._count < _AT_ONCE:
            return _Unpickled(_detach, reduction.DupFd(fd))
        if self._count % _AT_ONCE == 0:
            self._carriers.append(_Carrier())
        socket.send_fds(self._carriers[-1].sender, [b"."], [fd])
        return _Unpickled(_Arrivals.receive, self._carriers[-1])


_luggage: weakref.WeakKeyDictionary[object, _Luggage] = weakref.WeakKeyDictionary()


def for_child(fd: int) -> object:
    """Pickled for a child, this becomes its own descriptor, which its children do not inherit."""
    return _luggage.setdefault(get_spawning_popen(), _Luggage()).add(fd)
