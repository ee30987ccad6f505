# SPDX-License-Identifier: MIT
"""The three kinds of object."""
from __future__ import annotations

import ctypes
import os
from errno import EINTR, ETIMEDOUT
from typing import Any, Callable, TypeVar

from . import _library as lib
from ._hold import Hold, OwnerDied, Scope, call_into

T = TypeVar("T")


def unlink(name: str) -> None:
    """Remove the name. Open handles keep working."""
    lib.check(lib.unlink(lib.encode(name)), name)


class _Object:
    """A handle. With no name the object is anonymous; multiprocessing can pass either on."""

    def __init__(self, opener: Any, name: str | None, mode: int, data_size: int,
                 value: int = 0, max: int = 0, **flags: bool) -> None:
        attr = lib.Attr(mode=lib.unsigned("mode", mode), value=lib.unsigned("value", value),
                        max=lib.unsigned("max", max),
                        data_size=lib.unsigned("data_size", data_size, 64))
        self.name = name
        self._opened: lib.Handle | None = lib.Handle()
        lib.check(opener(ctypes.byref(self._handle), None if name is None else lib.encode(name),
                         sum(lib.FLAGS[flag] for flag in flags if flags[flag]),
                         ctypes.byref(attr)), name)

    @property
    def _handle(self) -> lib.Handle:
        handle = self._opened
        if handle is None:
            raise ValueError("the object is closed")
        return handle

    @property
    def data(self) -> memoryview:
        """The object's data_size bytes."""
        handle, size = self._handle, ctypes.c_size_t()
        address = lib.data(handle, ctypes.byref(size))
        if not address:
            return memoryview(bytearray())
        array: Any = (ctypes.c_ubyte * size.value).from_address(address)
        array.keeps_mapped = handle
        return memoryview(array).cast("B")

    def fileno(self) -> int:
        """The handle's descriptor, which is not the caller's to close."""
        return int(lib.fd(self._handle))

    def close(self) -> None:
        """Close the handle, as soon as no call, Hold or view of the data is using it."""
        self._opened = None

    def __getstate__(self) -> dict[str, Any]:
        # By descriptor, since the name may be gone, or another object's by then.
        from multiprocessing.reduction import DupFd
        return {**vars(self), "_opened": DupFd(self.fileno())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fd = state["_opened"].detach()
        vars(self).update(state, _opened=lib.Handle())
        os.set_inheritable(fd, False)
        result = lib.from_fd(ctypes.byref(self._handle), fd)
        if result < 0:
            os.close(fd)
        lib.check(result, self.name)


class _Owned(_Object):
    """After an owner's death, repair(object) runs with the object held exclusively.

    The object is consistent once that returns. After a wait, another process may
    already have repaired the data. Without a `repair`, OwnerDied is raised.
    """

    repair: Callable[[Any], object] | None

    def _mend(self) -> None:
        if self.repair is None:
            raise OwnerDied()
        self.repair(self)
        lib.check(lib.mark_consistent(self._handle))

    def _hold(self, take: Any, release: Any, timeout: float | None, shared: bool = False) -> Hold:
        mend = None if self.repair is None else self._mend
        return Hold(take, release, (self._handle,), timeout, mend, shared)


class Monitor(_Owned, Scope):
    """`with monitor:` enters it. Its conditions are the numbers 0 to 1023.

    A wait or a signal always ends inside the monitor, even if it raises.
    """

    def __init__(self, name: str | None = None, *, create: bool = False, exclusive: bool = False,
                 temporary: bool = False, mode: int = 0o600, data_size: int = 0,
                 fifo: bool = False, hoare: bool = False, recursive: bool = False,
                 repair: Callable[[Monitor], object] | None = None) -> None:
        super().__init__(lib.monitor_open, name, mode, data_size, create=create,
                         exclusive=exclusive, temporary=temporary, fifo=fifo, hoare=hoare,
                         recursive=recursive)
        self.repair = repair

    def enter(self, timeout: float | None = None) -> Hold:
        """For `with monitor.enter(timeout):`."""
        return self._hold(lib.enter, lib.leave, timeout)

    def __enter__(self) -> Monitor:
        self.enter().__enter__()
        return self

    def _releaser(self) -> Callable[..., None]:
        return self.enter()._releaser()

    def wait(self, cond: int, timeout: float | None = None) -> bool:
        """True if signalled; False after the timeout, a signal handler or a repair."""
        return self._wait(cond, lib.deadline(timeout)) == 0

    def wait_for(self, cond: int, predicate: Callable[[], T], timeout: float | None = None) -> T:
        """Wait until predicate() is true or time runs out, and return its last value."""
        deadline = lib.deadline(timeout)
        result = 0
        while not (value := predicate()) and result != -ETIMEDOUT:
            result = self._wait(cond, deadline)
        return value

    def signal(self, cond: int) -> None:
        self._call(lib.signal, cond)

    def broadcast(self, cond: int) -> None:
        self._call(lib.broadcast, cond)

    def _call(self, function: Any, cond: int) -> None:
        if lib.check(function(self._handle, lib.unsigned("cond", cond))) == lib.OWNER_DIED:
            self._mend()

    def _wait(self, cond: int, deadline: int) -> int:
        handle = self._handle
        results: list[int] = []
        try:
            call_into(results, lib.wait, handle, lib.unsigned("cond", cond), deadline)
        except BaseException:
            # An interrupted waiter will not act on its signal, so the next one gets it.
            if results == [0]:
                lib.signal(handle, cond)
            raise
        if results[0] not in (-EINTR, -ETIMEDOUT) and lib.check(results[0]) == lib.OWNER_DIED:
            self._mend()
        return results[0]


class RWLock(_Owned):
    """`with lock.read():` or `with lock.write():` holds it."""

    def __init__(self, name: str | None = None, *, create: bool = False, exclusive: bool = False,
                 temporary: bool = False, mode: int = 0o600, data_size: int = 0,
                 fifo: bool = False, prefer_readers: bool = False, prefer_writers: bool = False,
                 repair: Callable[[RWLock], object] | None = None) -> None:
        super().__init__(lib.rwlock_open, name, mode, data_size, create=create,
                         exclusive=exclusive, temporary=temporary, fifo=fifo,
                         prefer_readers=prefer_readers, prefer_writers=prefer_writers)
        self.repair = repair

    def read(self, timeout: float | None = None) -> Hold:
        return self._hold(lib.read_lock, lib.unlock, timeout, shared=True)

    def write(self, timeout: float | None = None) -> Hold:
        return self._hold(lib.write_lock, lib.unlock, timeout)


class Semaphore(_Object, Scope):
    """`with semaphore:` borrows one token, which comes back if the process dies."""

    def __init__(self, name: str | None = None, *, create: bool = False, exclusive: bool = False,
                 temporary: bool = False, mode: int = 0o600, data_size: int = 0,
                 fifo: bool = False, value: int = 0, max: int = 0) -> None:
        super().__init__(lib.sem_open, name, mode, data_size, value, max, create=create,
                         exclusive=exclusive, temporary=temporary, fifo=fifo)

    def borrow(self, n: int = 1, timeout: float | None = None) -> Hold:
        """For `with semaphore.borrow(n, timeout):`."""
        return Hold(lib.borrow, lib.give_back, (self._handle, lib.unsigned("n", n)), timeout)

    def __enter__(self) -> Semaphore:
        self.borrow().__enter__()
        return self

    def _releaser(self) -> Callable[..., None]:
        return self.borrow()._releaser()

    def down(self, n: int = 1, timeout: float | None = None) -> None:
        """Take tokens for good, or raise TimeoutError. If it raises, it has taken none."""
        Hold(lib.down, lib.up, (self._handle, lib.unsigned("n", n)), timeout).__enter__()

    def up(self, n: int = 1) -> None:
        lib.up(self._handle, lib.unsigned("n", n), None, None, None)
