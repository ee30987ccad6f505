# SPDX-License-Identifier: MIT
"""Using monsync where it can be had, and in programs that do not know of it."""
from __future__ import annotations

import functools
import multiprocessing
import multiprocessing.pool
import multiprocessing.spawn
import os
import warnings
from multiprocessing.context import BaseContext
from typing import Any

from .. import _core
from .._handle import Handle
from . import Context, pool
from .synchronize import Repair

_FACTORIES = ["Lock", "RLock", "Condition", "Semaphore", "BoundedSemaphore", "Event", "Barrier",
              "Queue", "JoinableQueue", "SimpleQueue"]
_POOL_METHODS = ["_setup_queues", "Process", "_get_sentinels", "_map_async", "_help_stuff_finish"]
_REPAIR = "monsync_repair"

_installed = _warned = False


def obstacle() -> OSError | None:
    """Why this process cannot make objects, if it cannot."""
    try:
        Handle.open(_core.MONITOR, None, 0)
    except OSError as error:
        return error
    return None


def falls_back() -> bool:
    global _warned
    if (error := obstacle()) and not _warned:
        _warned = True
        warnings.warn(f"{error.strerror}; the standard multiprocessing is used instead, which a "
                      "killed worker can hang", RuntimeWarning, stacklevel=3)
    return error is not None


# mypy: disable-error-code=override
class Fallback(BaseContext):
    """A standard context that accepts `repair`."""

    def __init__(self, method: str | None) -> None:
        standard: Any = multiprocessing.get_context(method)
        self._name, self.Process = standard.get_start_method(), standard.Process

    def get_context(self, method: str | None = None) -> Fallback:
        return self if method is None else Fallback(method)

    def Lock(self, *, repair: Repair | None = None) -> Any:
        return super().Lock()

    def RLock(self, *, repair: Repair | None = None) -> Any:
        return super().RLock()


def _settings() -> dict[str, Any]:
    """Every child gets a copy, once its __main__ is there to unpickle a function from."""
    config: dict[str, Any] = getattr(multiprocessing.current_process(), "_config")
    return config


class _InstallInChild:
    """It is unpickled before the child has the parent's sys.path or imports __main__."""

    def __reduce__(self) -> tuple[Any, ...]:
        where = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
        return exec, (f"import sys; sys.path.append({where!r})\n"
                      "import monsync.mp.adoption as adoption; adoption.take_over()", {})


def take_over() -> None:
    """The standard classes are changed in place, so that all their subclasses are cured too."""
    global _installed
    if _installed:
        return
    _installed = True
    setattr(BaseContext, "_repair", property(lambda self: _settings().get(_REPAIR)))
    for name in _FACTORIES:
        default_context = getattr(multiprocessing, name).__self__
        setattr(BaseContext, name, vars(Context)[name])
        setattr(multiprocessing, name, getattr(default_context, name))
    for name in _POOL_METHODS:
        setattr(multiprocessing.pool.Pool, name, vars(pool.Pool)[name])

    @functools.wraps(standard := multiprocessing.spawn.get_preparation_data)
    def get_preparation_data(name: str) -> dict[str, Any]:
        return standard(name) | {"monsync": _InstallInChild()}

    multiprocessing.spawn.get_preparation_data = get_preparation_data


def install(repair: Repair | None) -> None:
    if error := obstacle():
        raise error
    take_over()
    if repair is not None:
        _settings()[_REPAIR] = repair
