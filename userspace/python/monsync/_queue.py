# SPDX-License-Identifier: MIT
"""The library's queue, which programs in any language can open by name."""
from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Callable, NamedTuple, TypeVar

from . import _core
from ._handle import Handle, flags_of
from ._lines import in_turn
from ._members import WithMembers
from ._waiting import Timer, as_task, current_task, timed_out

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

T = TypeVar("T")


async def _when_ready(handle: Handle, size: int | None, attempt: Callable[[], T | None],
                      timeout: float | None) -> T:
    """Repeats a get, or a put of `size` bytes, until it gives anything but None."""
    task = current_task()
    # In a byte queue, a put must not wait behind a much larger one.
    line = handle, None if size is None else 0 if handle.kind == _core.SLOTS else size.bit_length()
    # After a shutdown, the stream ends at once for a task that has a message, first in line or not.
    result = await in_turn(line, lambda _: as_task(task, attempt),
                           lambda: as_task(task, partial(handle.watch, size)), Timer(timeout),
                           handle.is_shut_down)
    if result is None:
        raise timed_out()
    return result


class QueueUsage(NamedTuple):
    """`used` and `capacity` are bytes, headers included; `largest` is the longest message."""

    messages: int
    used: int
    capacity: int
    largest: int


class Slot(NamedTuple):
    """A slot in a process's hands. `deliveries` is that of its message, and 0 if it is reserved."""

    number: int
    pid: int
    deliveries: int


class Slots(NamedTuple):
    """A snapshot of a queue with slots. `total` is its count."""

    total: int
    message_size: int
    ready: int
    shut_down: bool
    in_hand: list[Slot]


class Message(_core.Message):
    """A slot that is in hand for one `with` or `async with` block.

    `data` is a memoryview of it, which is released when the block ends. A normal end commits
    the first `size` bytes of a reserved slot, by default all of `data`, which starts as zeroes.
    It says that a taken message is done.
    An exception frees the one, and returns the other to the back of the queue.
    """

    def __init__(self, handle: Handle, reserves: bool, timeout: float | None,
                 size: int = -1) -> None:
        super().__init__(handle, reserves, timeout, size)
        self._wait = handle, 0 if reserves else None, timeout

    async def __aenter__(self) -> Message:
        handle, size, timeout = self._wait
        return await _when_ready(handle, size, self._attempt, timeout)

    async def __aexit__(self, *exception: object) -> None:
        self.__exit__(*exception)


class _MessageOfTask(Message):
    """Even a plain `with` takes it for the task, and not for the thread."""

    def __enter__(self) -> _MessageOfTask:
        return as_task(current_task(), super().__enter__)


class Queue(WithMembers):
    """A queue of messages, which are bytes. Nobody who is killed can break it.

    With a `count` and a `message_size` it has slots, and a message is delivered again if its
    consumer dies. After shutdown(), a call that cannot go on raises BrokenPipeError: for a
    consumer, its subclass EndOfStream. select() tells when a get or a put need not wait.
    """

    _kind = "queue"
    _has_tasks = False  # a task has taken a message

    def __init__(self, name: str | None = None, *, create: bool = False, exclusive: bool = False,
                 temporary: bool = False, mode: int = 0o600, data_size: int = 0,
                 fifo: bool = False, priority: bool = False, count: int = 0,
                 message_size: int = 0, any_thread: bool = False, populate: bool = False) -> None:
        flags = flags_of(create=create, exclusive=exclusive, temporary=temporary, fifo=fifo,
                         priority=priority, any_thread=any_thread, populate=populate)
        self._open(_core.QUEUE, name, flags, mode=mode, data_size=data_size, count=count,
                   message_size=message_size)

    def _slotted(self) -> Handle:
        if self._handle.kind != _core.SLOTS:
            raise ValueError("the queue has no slots: create it with a count")
        return self._handle

    def reserve(self, timeout: float | None = None, *, size: int | None = None) -> Message:
        """`with queue.reserve() as slot:` fills slot.data in place, and may lower slot.size.

        With a `size`, only so much of the slot is cleared and given.
        """
        if size is not None and size < 0:
            raise ValueError("a message's size cannot be negative")
        return Message(self._slotted(), True, timeout, -1 if size is None else size)

    def take(self, timeout: float | None = None) -> Message:
        """`with queue.take() as message:` works on message.data in place."""
        if current_task() is None:
            return Message(self._slotted(), False, timeout)
        self._has_tasks = True
        return _MessageOfTask(self._slotted(), False, timeout)

    def shutdown(self) -> None:
        """Refuse new messages. The stream ends once all have been done."""
        self._slotted().shutdown()

    def slots(self) -> Slots:
        """How many messages are ready, and who has which slot in hand."""
        total, message_size, ready, shut_down, in_hand = self._slotted().slots()
        return Slots(total, message_size, ready, shut_down, [Slot(*slot) for slot in in_hand])

    def put(self, message: ReadableBuffer, timeout: float | None = None) -> None:
        """Wait for room, or raise TimeoutError."""
        self._handle.put(message, timeout)

    def get(self, timeout: float | None = None) -> bytes:
        """Wait for a message, or raise TimeoutError."""
        if self._has_tasks:
            return as_task(current_task(), partial(self._handle.get, timeout))
        return self._handle.get(timeout)

    async def put_async(self, message: ReadableBuffer, timeout: float | None = None) -> None:
        """put() for a task. One that is cancelled has put nothing."""
        def attempt() -> bool | None:
            try:
                handle.put(message, 0)
            except TimeoutError:
                return None
            return True

        handle = self._handle
        await _when_ready(handle, memoryview(message).nbytes, attempt, timeout)

    async def get_async(self, timeout: float | None = None) -> bytes:
        """get() for a task. One that is cancelled has taken nothing."""
        def attempt() -> bytes | None:
            try:
                return handle.get(0)
            except TimeoutError:
                return None

        handle = self._handle
        return await _when_ready(handle, None, attempt, timeout)

    def usage(self) -> QueueUsage:
        """How full it is."""
        return QueueUsage(*self._handle.fill())
