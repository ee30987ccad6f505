# SPDX-License-Identifier: MIT
"""Protecting queues that are made straight from the standard classes, or from subclasses of them.

Such a queue gets one of ours behind it, to which the standard methods pass each call. But a
subclass that uses private parts of the standard class, such as its feeder thread, keeps the
standard code. That runs on our locks, so a kill raises OwnerDied there instead of hanging.
"""
from __future__ import annotations

import functools
from types import CodeType
from typing import Any, Callable, Iterator

from .queues import BaseQueue, JoinableQueue, Queue, SimpleQueue, standard

_OURS: dict[type, type] = {standard.Queue: Queue, standard.JoinableQueue: JoinableQueue,
                           standard.SimpleQueue: SimpleQueue}
_PASSED_ON = {"put", "get", "qsize", "empty", "full", "close", "join_thread", "cancel_join_thread",
              "task_done", "join"}
_COPIED = ("_maxsize", "_reader")


def _names_in_code(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in_code(constant)


def _private_names_in(cls: type) -> set[str]:
    names = set(vars(cls))
    for value in vars(cls).values():
        function = getattr(value, "fget", None) or getattr(value, "__wrapped__", value)
        if isinstance(code := getattr(function, "__code__", None), CodeType):
            names.update(_names_in_code(code))
    return {name for name in names if name.startswith("_") and not name.startswith("__")}


@functools.cache
def _standard_parts() -> set[str]:
    return {name for cls in _OURS for name in _private_names_in(cls)}.difference(_COPIED)


def _uses_standard_parts(cls: type) -> bool:
    return any(_private_names_in(base) & _standard_parts()
               for base in cls.__mro__ if base not in _OURS)


def _put_behind(queue: object, ours: BaseQueue[Any]) -> None:
    vars(queue).update({name: getattr(ours, name) for name in _COPIED if hasattr(ours, name)},
                       _monsync=ours)


def _replacement(cls: type, name: str, original: Callable[..., Any]) -> Callable[..., Any]:
    def initialize(self: object, *args: Any, **keywords: Any) -> None:
        if _uses_standard_parts(type(self)):
            original(self, *args, **keywords)
        else:
            _put_behind(self, _OURS[cls](*args, **keywords))

    def get_state(self: object) -> Any:
        """It is a tuple, since subclasses add theirs to it."""
        return (vars(self)["_monsync"],) if "_monsync" in vars(self) else original(self)

    def set_state(self: object, state: Any) -> None:
        if isinstance(state[0], BaseQueue):
            _put_behind(self, state[0])
        else:
            original(self, state)

    def pass_on(self: object, /, *args: Any, **keywords: Any) -> Any:
        if (ours := vars(self).get("_monsync")) is None:
            return original(self, *args, **keywords)
        return getattr(ours, name)(*args, **keywords)

    special: dict[str, Callable[..., Any]] = {"__init__": initialize, "__getstate__": get_state,
                                              "__setstate__": set_state}
    return functools.wraps(original)(special.get(name, pass_on))


def take_over() -> None:
    for cls in _OURS:
        for name in vars(cls).keys() & {"__init__", "__getstate__", "__setstate__", *_PASSED_ON}:
            setattr(cls, name, _replacement(cls, name, vars(cls)[name]))
