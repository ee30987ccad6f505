# SPDX-License-Identifier: MIT
"""Using monsync where it can be had, and in programs that do not know of it."""
from __future__ import annotations

import functools
import multiprocessing
import multiprocessing.pool
import multiprocessing.spawn
import multiprocessing.util
import os
import warnings
from multiprocessing.context import BaseContext
from typing import Any

from .. import _core
from .._handle import Handle
from . import Context, barrier, locks, pool, synchronize
from .repair import Repair, set_default

_LOCKS: list[type] = [locks.Lock, locks.RLock, locks.Semaphore, locks.BoundedSemaphore,
                      synchronize.Condition, synchronize.Event, barrier.Barrier]
_FACTORIES = [*(ours.__name__ for ours in _LOCKS), "Queue", "JoinableQueue", "SimpleQueue"]
_POOL_METHODS = ["_setup_queues", "_get_sentinels", "_map_async", "_help_stuff_finish"]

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


def _code_to_install() -> str:
    """For a new interpreter, which does not have the parent's sys.path yet."""
    where = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
    return (f"import sys; sys.path.append({where!r}); "
            "import monsync.mp.adoption; monsync.mp.adoption.take_over(); ")


class _InstallInChild:
    """It is unpickled before the child imports __main__."""

    def __reduce__(self) -> tuple[Any, ...]:
        return exec, (_code_to_install(), {})


def _take_over_children() -> None:
    @functools.wraps(standard_data := multiprocessing.spawn.get_preparation_data)
    def get_preparation_data(name: str) -> dict[str, Any]:
        return standard_data(name) | {"monsync": _InstallInChild()}

    # A fork server imports modules before it hears of any child, so its command has to say it.
    @functools.wraps(standard_spawn := multiprocessing.util.spawnv_passfds)
    def spawnv_passfds(path: Any, args: Any, fds: Any) -> int:
        at = args.index("-c") + 1 if "-c" in args else 0
        if at and "multiprocessing.forkserver" in args[at]:
            args = [*args[:at], _code_to_install() + args[at], *args[at + 1:]]
        return standard_spawn(path, args, fds)

    multiprocessing.spawn.get_preparation_data = get_preparation_data
    setattr(multiprocessing.util, "spawnv_passfds", spawnv_passfds)


def _take_over_locks() -> None:
    """The standard class stays under another name, by which its instances can be pickled."""
    for ours in _LOCKS:
        standard = getattr(locks.standard, ours.__name__)
        standard.__qualname__ = f"Standard{ours.__name__}"
        setattr(locks.standard, standard.__qualname__, standard)
        setattr(locks.standard, ours.__name__, ours)


def take_over() -> None:
    """Where it can, this changes the standard classes in place, to cure their subclasses too."""
    global _installed
    if _installed:
        return
    _installed = True
    from . import managers, subclasses

    setattr(BaseContext, "_repair", None)
    for name in _FACTORIES:
        default_context = getattr(multiprocessing, name).__self__
        setattr(BaseContext, name, vars(Context)[name])
        setattr(multiprocessing, name, getattr(default_context, name))
    for name in _POOL_METHODS:
        setattr(multiprocessing.pool.Pool, name, vars(pool.Pool)[name])
    _take_over_locks()
    subclasses.take_over()
    managers.take_over()
    _take_over_children()


def install(repair: Repair | None) -> None:
    if error := obstacle():
        raise error
    take_over()
    if repair is not None:
        set_default(repair)
