# SPDX-License-Identifier: MIT
"""How a manager's server knows which process is calling, and whether that still lives.

Its connections cannot tell, since the standard proxies close one whenever a thread or a proxy
ends. So each call carries the process's id and start time, which the server looks up in /proc.
"""
from __future__ import annotations

import functools
import os
import signal
import threading
import weakref
from typing import Any

# Fields of /proc/PID/stat, counted from the one after the command's name.
_STATE, _FLAGS, _THREADS, _START_TIME, _PENDING = 0, 6, 17, 19, 28
_EXITING = 0x4  # among the flags


def _status_of(pid: str) -> list[bytes]:
    with open(f"/proc/{pid}/stat", "rb", buffering=0) as file:
        return file.read(4096).rpartition(b")")[2].split()


@functools.cache
def own_name() -> str:
    """It begins with what another process must have in common to see this one in its /proc."""
    try:
        return (f"{os.stat('/proc').st_dev}.{os.geteuid()} {os.readlink('/proc/self')} "
                f"{int(_status_of('self')[_START_TIME])}")
    except OSError:
        return ""


os.register_at_fork(after_in_child=own_name.cache_clear)


class Client:
    """A process. One that the server cannot see counts as alive for ever."""

    has_left = False  # by a clean exit

    def __init__(self, name: str) -> None:
        view, self._pid, self._start_time = name.split() or ["", "", ""]
        self._is_visible = bool(view) and own_name().startswith(f"{view} ")

    def _status(self) -> list[bytes] | None:
        """None if it is gone, and empty if there is no telling."""
        try:
            status = _status_of(self._pid) if self._is_visible else []
        except (FileNotFoundError, ProcessLookupError):
            return None
        except OSError:
            return []
        return None if status and status[_START_TIME].decode() != self._start_time else status

    def has_ended(self) -> bool:
        """None of its threads can write any more."""
        status = self._status()
        return status is None or bool(status and status[_STATE] in b"ZX" and
                                      int(status[_THREADS]) <= 1)

    def is_ending(self) -> bool:
        """It will never see an answer."""
        status = self._status()
        return status is None or bool(status and (int(status[_FLAGS]) & _EXITING or
                                                  int(status[_PENDING]) >> signal.SIGKILL - 1 & 1))


# Only those who hold something, or are in a call.
_clients: weakref.WeakValueDictionary[str, Client] = weakref.WeakValueDictionary()
_clients_lock = threading.Lock()


def note_clean_exit(_connection: object, name: str) -> None:
    if client := _clients.get(name):
        client.has_left = True


class _Caller(threading.local):
    client = Client("")  # as for a standard proxy, which says nothing
    thread = ""

    def identity(self) -> tuple[Client, object]:
        return self.client, self.thread or threading.get_ident()


caller = _Caller()


class Served:
    """The base of an object in the server whose methods can ask who is calling."""

    def call_for(self, name: str, thread: str, method: str, args: Any, keywords: Any) -> Any:
        with _clients_lock:
            caller.client = _clients.get(name) or _clients.setdefault(name, Client(name))
        caller.thread = thread
        try:
            return getattr(self, method)(*args, **keywords)
        finally:
            vars(caller).clear()
