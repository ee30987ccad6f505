# SPDX-License-Identifier: MIT
"""The library's queue, which programs in any language can open by name."""
from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from . import _core
from ._handle import flags_of
from ._object import Object
from ._waiting import keep_trying, timed_out

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


class QueueUsage(NamedTuple):
    """`used` and `capacity` are bytes, headers included; `largest` is the longest message."""

    messages: int
    used: int
    capacity: int
    largest: int


class Queue(Object):
    """A bounded buffer of messages, which are bytes. It repairs itself, whoever is killed."""

    def __init__(self, name: str | None = None, *, create: bool = False, exclusive: bool = False,
                 temporary: bool = False, mode: int = 0o600, data_size: int = 0,
                 fifo: bool = False, priority: bool = False) -> None:
        flags = flags_of(create=create, exclusive=exclusive, temporary=temporary, fifo=fifo,
                         priority=priority)
        self._open(_core.QUEUE, name, flags, mode=mode, data_size=data_size)

    def put(self, message: ReadableBuffer, timeout: float | None = None) -> None:
        """Wait for room, or raise TimeoutError."""
        self._handle.put(message, timeout)

    def get(self, timeout: float | None = None) -> bytes:
        """Wait for a message, or raise TimeoutError."""
        return self._handle.get(timeout)

    async def put_async(self, message: ReadableBuffer, timeout: float | None = None) -> None:
        """put() for a task. One that is cancelled has put nothing."""
        def attempt() -> bool | None:
            try:
                handle.put(message, 0)
            except TimeoutError:
                return None
            return True

        handle, size = self._handle, memoryview(message).nbytes
        if not await keep_trying(attempt, lambda: handle.watch(size), timeout):
            raise timed_out()

    async def get_async(self, timeout: float | None = None) -> bytes:
        """get() for a task. One that is cancelled has taken nothing."""
        def attempt() -> bytes | None:
            try:
                return handle.get(0)
            except TimeoutError:
                return None

        handle = self._handle
        message = await keep_trying(attempt, lambda: handle.watch(None), timeout)
        if message is None:
            raise timed_out()
        return message

    def usage(self) -> QueueUsage:
        """How full it is."""
        return QueueUsage(*self._handle.fill())
