# SPDX-License-Identifier: MIT
"""multiprocessing's pickling, faster: to set up a pickler takes longer than the rest of a put."""
from __future__ import annotations

import copyreg
import pickle
from multiprocessing.reduction import ForkingPickler
from types import SimpleNamespace
from typing import Any, cast

_ATOMS = frozenset([type(None), bool, int, float, str, bytes])
_SMALL = 4096  # A larger item may have made the pickler's memo slow to clear.
_REDUCERS: tuple[dict[type, Any], ...] = (
    copyreg.dispatch_table, getattr(ForkingPickler, "_extra_reducers"))

# Each is a pickler, the list that it writes to, and the reducers as they were when it was made.
_idle: list[tuple[pickle.Pickler, list[bytes], tuple[dict[type, Any], ...]]] = []


def dumps(item: object) -> bytes:
    if type(item) in _ATOMS:
        return pickle.dumps(item)
    try:
        pickler, parts, reducers = _idle.pop()
    except IndexError:
        reducers = ()
    if reducers != _REDUCERS:
        reducers, parts = tuple(map(dict.copy, _REDUCERS)), []
        pickler = ForkingPickler(cast(Any, SimpleNamespace(write=parts.append)))
    pickler.dump(item)
    data = b"".join(parts)
    if len(data) < _SMALL:
        pickler.clear_memo()
        parts.clear()
        _idle.append((pickler, parts, reducers))
    return data
