# SPDX-License-Identifier: MIT
"""Managers whose locks, semaphores, conditions and queues survive a killed client.

The objects stay in the server, so that proxies, shutdown and nesting work as they always have.
served.py has them. A manager that listens on a network keeps the standard ones.
"""
from __future__ import annotations

import multiprocessing
import os
import queue
import threading
from contextlib import suppress
from functools import partial
from multiprocessing import managers
from typing import Any

from .._handle import OwnerDied
from . import clients, exits, repair as repairs, served
from .repair import Repair

standard: Any = managers

_CLEAN_EXIT = "monsync_clean_exit"  # a method that the server gains

# How this process reaches each manager in which it may hold something.
_used: dict[object, tuple[Any, bytes]] = {}
os.register_at_fork(after_in_child=_used.clear)


def _tell_managers(clean: bool) -> None:
    for address, (connect, key) in list(_used.items()) if clean else []:
        with suppress(Exception), connect(address, authkey=key) as connection:
            standard.dispatch(connection, None, _CLEAN_EXIT, (clients.own_name(),))


exits.callbacks.append(_tell_managers)


# mypy: disable-error-code=misc
class _Proxy(standard.BaseProxy):
    def _callmethod(self, methodname: str, args: Any = (), kwds: Any = None) -> Any:
        if not methodname[0].isalpha():  # The server's own, such as "#GETVALUE".
            return super()._callmethod(methodname, args, kwds or {})
        _used[self._token.address] = self._Client, self._authkey
        return super()._callmethod("call_for", (clients.own_name(), str(threading.get_native_id()),
                                                methodname, args, kwds or {}))


class AcquirerProxy(_Proxy, standard.AcquirerProxy):
    repair: Repair | None = None

    def _callmethod(self, methodname: str, args: Any = (), kwds: Any = None) -> Any:
        result = super()._callmethod(methodname, args, kwds)
        if result != served.OWNER_DIED:
            return result
        try:
            self._repair()
        except BaseException:
            if methodname != "wait":  # which always ends with the lock held
                self.release()
            raise
        return True

    def _repair(self) -> None:
        repair = self.repair or repairs.default(self._token.address)
        if repair is None or repair(self) is False:
            remedy = "the repair function must not return False" if repair else repairs.REMEDY
            raise OwnerDied(f"the manager's {self._token.typeid}: an owner died, and the data may "
                            f"be half-written; to go on, {remedy}")
        self._callmethod("mark_consistent")

    def __enter__(self) -> Any:
        return self._callmethod("enter")

    def __exit__(self, *exception: object) -> None:
        self._callmethod("leave")


class ConditionProxy(AcquirerProxy, standard.ConditionProxy):
    pass


class QueueProxy(_Proxy, standard.MakeProxyType("Queue", standard.public_methods(queue.Queue))):
    pass


def _make(ours: type, usual: Any, /, *args: Any, **keywords: Any) -> Any:
    """In the server."""
    server = getattr(multiprocessing.current_process(), "_manager_server")
    if not isinstance(server.address, str):
        return usual(*args, **keywords)
    if ours is served.Condition and (lock := keywords.get("lock", args[0] if args else None)):
        is_here = isinstance(lock, AcquirerProxy) and lock._token.address == server.address
        referent = server.id_to_obj[lock._token.id][0] if is_here else None
        return served.Condition(referent) if isinstance(referent, served.Lock) else usual(lock)
    if _CLEAN_EXIT not in server.public:
        setattr(server, _CLEAN_EXIT, clients.note_clean_exit)
        server.public = [*server.public, _CLEAN_EXIT]
    return ours(*args, **keywords)


def _make_proxy(ours: type, usual: Any, /, *args: Any, exposed: Any = (), **keywords: Any) -> Any:
    return (ours if "call_for" in exposed else usual)(*args, exposed=exposed, **keywords)


_USUAL = standard.SyncManager._registry.copy()
_TYPES = {
    "Lock": (served.Lock, AcquirerProxy),
    "RLock": (served.RLock, AcquirerProxy),
    "Semaphore": (served.Semaphore, AcquirerProxy),
    "BoundedSemaphore": (served.BoundedSemaphore, AcquirerProxy),
    "Condition": (served.Condition, ConditionProxy),
    "Queue": (served.Queue, QueueProxy),
    "JoinableQueue": (served.Queue, QueueProxy),
}


def _register_with(manager: Any) -> None:
    for name, (referent, proxy) in _TYPES.items():
        usual_referent, _, _, usual_proxy = _USUAL[name]
        manager.register(name, partial(_make, referent, usual_referent),
                         partial(_make_proxy, proxy, usual_proxy))


class Manager(managers.SyncManager):
    pass


_register_with(Manager)


def take_over() -> None:
    _register_with(managers.SyncManager)
