# SPDX-License-Identifier: MIT
"""Taking and releasing, so that no KeyboardInterrupt can come in between.

CPython 3.11 runs signal handlers when a Python function starts, when a loop
goes round, and after a call of C code. So a plain `result = enter()` can raise
with the monitor taken and the result lost, and an __exit__ written in Python
can raise before its first line. Hence two rules: C code stores the result of an
acquisition, and nothing but C code leads up to a release.
"""
from __future__ import annotations

from errno import EINTR
from functools import partial
from itertools import starmap
from typing import TYPE_CHECKING, Any, Callable

from . import _library as lib


class OwnerDied(Exception):
    """An owner died, the data may be half-written, and there is no `repair`."""

    def __init__(self, message: str = lib.strerror(lib.OWNER_DIED).decode()) -> None:
        super().__init__(message)


def call_into(results: list[int], function: Callable[..., int], *args: object) -> None:
    """results.append(function(*args)), with no chance for a handler in between."""
    results.extend(starmap(function, [args]))


class _Exit:
    """An __exit__ that `with` resolves to C code before it calls __enter__."""

    def __get__(self, scope: Scope | None, owner: object = None) -> Any:
        if scope is None:
            # contextlib.ExitStack looks it up on the class.
            return lambda scope, *exception: scope._releaser()(*exception)
        return scope._releaser()


class Scope:
    def _releaser(self) -> Callable[..., None]:
        raise NotImplementedError

    if TYPE_CHECKING:
        def __exit__(self, *exception: object) -> None: ...
    else:
        __exit__ = _Exit()


class Hold(Scope):
    """What a `with` block holds. Entering it raises TimeoutError if time runs out."""

    def __init__(self, take: Any, release: Any, args: tuple[object, ...], timeout: float | None,
                 mend: Callable[[], None] | None = None, shared: bool = False) -> None:
        self._take = partial(take, *args)
        self._release = partial(release, *args)
        self._timeout = timeout
        self._mend = mend
        self._shared = shared
        self._handle = args[0]

    def _releaser(self) -> Callable[..., None]:
        return self._release

    def __enter__(self) -> None:
        deadline = lib.deadline(self._timeout)
        results: list[int] = []
        try:
            while not self._try(results, deadline):
                pass
        except BaseException:
            if results and results[-1] >= 0:
                self._release(None, None, None)
            raise

    def _try(self, results: list[int], deadline: int) -> bool:
        """The object is held exactly when the last of the results is not negative."""
        call_into(results, self._take, deadline)
        if results[-1] == -EINTR:
            return False
        if lib.check(results[-1]) != lib.OWNER_DIED:
            return True
        if self._mend is None:
            raise OwnerDied()
        if not self._shared:
            self._mend()
            return True

        # A reader may not repair, so it does that as a writer, and starts again.
        del results[:]
        self._release(None, None, None)
        with Hold(lib.write_lock, lib.unlock, (self._handle,), lib.time_left(deadline),
                  self._mend):
            return False
