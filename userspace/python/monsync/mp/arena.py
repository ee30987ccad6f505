# SPDX-License-Identifier: MIT
"""Where locks and semaphores live. The standard ones take no descriptor, so many share a set.

An index is never used twice, since nobody knows when every other process has dropped it. A set
is freed once they have all dropped all of its members.
"""
from __future__ import annotations

import weakref
from contextlib import suppress

from .. import _core
from .._handle import Handle

_FIRST_COUNT, _MOST_COUNT, _GROWTH = 1024, 262144, 4


class Arena:
    """Gives out the members of sets of one sort, each with `words` 32-bit words of zeroed data."""

    def __init__(self, flags: int, words: int) -> None:
        self._flags, self.words = flags, words
        self._latest: weakref.ref[Handle] | None = None

    def allocate(self) -> tuple[Handle, int]:
        """Member 0 is nobody's. Its data counts the others, so forked children share the set."""
        count = _FIRST_COUNT
        if handle := self._latest and self._latest():
            with suppress(OSError):  # The program may have closed every descriptor.
                handle.fileno()
                if (index := handle.next_number(0)) < handle.count:
                    return handle, index
                count = min(handle.count * _GROWTH, _MOST_COUNT)
        handle = Handle.open(_core.SET, None, self._flags, count=count,
                             data_size=4 * self.words * count)
        index = handle.next_number(0)
        self._latest = weakref.ref(handle)
        return handle, index

    def data(self, handle: Handle, index: int) -> memoryview:
        return handle.view().cast("I")[index * self.words:(index + 1) * self.words]
