# SPDX-License-Identifier: MIT
"""The standard Pool on two unbounded queues, where every task ends whichever worker dies.

Tasks are numbered in the order that they are sent. As a worker takes one, the queue writes that
number on its receipt, where the pool can see it. So when a worker dies, the pool knows which task
it may have had, and sends that number down the queue of results. If the task's own result has not
come before it, none will.
"""
from __future__ import annotations

import multiprocessing.pool
import os
import struct
import threading
import time
import weakref
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.sharedctypes import RawArray
from typing import Any, Callable

from .. import _core
from .._handle import OwnerDied
from .._internals import standard_help_finish, standard_map_async
from .connection import LIMIT_TO_DATA, NO_LIMIT, new_queue
from .locks import Lock
from .pickling import Parts, dumps, loads
from .repair import LOOK_FOR_DEATHS, nothing_to_repair

# A result begins with its job and index, in case the rest cannot be read. Or it has one of these.
_LABEL = struct.Struct("qq")
_WAKE_UP, _WORKER_ENDED = -1, -2

# As on a pipe, a sender waits once a queue has this many bytes.
_BACKLOG = 64 * 1024

# On a receipt, before a task's number.
_STARTING, _READY = -2, -1

# So many workers in a row, over so many seconds, may die as they start before tasks fail for that.
_MOST_FALSE_STARTS, _LONGEST_START = 10, 5.0


class _WorkerEnds:
    """A worker's ends of the two unbounded queues."""

    def __init__(self, hub: _Hub) -> None:
        self._tasks, self._results, self._pool_alive = hub.tasks, hub.results, hub.alive
        self.receipt = RawArray("q", [_STARTING, 0])

    def _check_pool(self) -> None:
        """Its process holds that lock for as long as it lives."""
        if not self._pool_alive.locked():
            raise SystemExit

    def get(self) -> Any:
        if self.receipt[0] == _STARTING:
            self.receipt[0] = _READY
        while True:
            self._check_pool()
            if data := self._tasks.receive(LOOK_FOR_DEATHS, self.receipt, True):
                return _read(data, 0)

    def put(self, result: tuple[int, int, object]) -> None:
        parts = [_LABEL.pack(*result[:2]), *dumps(result[2])]
        while not self._results.send(parts, LIMIT_TO_DATA, LOOK_FOR_DEATHS):
            self._check_pool()


def _read(data: bytes | bytearray, start: int) -> Any:
    try:
        return loads(data, start)
    except Exception as error:
        if isinstance(data, bytearray) and len(data) == _core.TRUNCATED_SIZE:
            raise MemoryError("no memory for an item of the pool's") from error
        raise


class _Worker:
    """A Process whose end is seen at once. Its own sentinel stays open in commands that it runs."""

    def __init__(self, hub: _Hub, process: Any, ends: _WorkerEnds,
                 start_locks: list[threading.Lock]) -> None:
        vars(self).update(_hub=weakref.proxy(hub), _process=process, _ends=ends,
                          _start_locks=start_locks)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._process, name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._process, name, value)

    def __repr__(self) -> str:
        return repr(self._process)

    def start(self) -> None:
        """A replacement may be killed as it starts, or find no memory, and nobody could be told."""
        while True:
            try:
                with ExitStack() as held:
                    for lock in self._start_locks:
                        held.enter_context(lock)
                    self._process.start()
                break
            except OSError:
                if not self._hub.is_replacing_workers():
                    raise
                time.sleep(LOOK_FOR_DEATHS)
        # A fork server's sentinel is exact already, and a context's Process need not have one.
        with suppress(OSError, AttributeError):
            if self._process._popen.method in ("fork", "spawn"):
                pidfd = _core.pidfd_open(self._process.pid)
                os.dup2(pidfd, self._process.sentinel, inheritable=False)
                os.close(pidfd)


class _Hub:
    """The pool's ends of the two queues. To the standard code it is both of its queues."""

    def __init__(self) -> None:
        self.tasks, self.results = new_queue(_BACKLOG), new_queue(_BACKLOG)
        self.alive = Lock(nothing_to_repair)
        self.alive.__enter__()  # not acquire(), after which it would stay locked at an exit
        self._dismiss_workers = weakref.finalize(self, self.alive.__exit__)
        self._dismiss_workers.atexit = False
        # Pickling may import a module. A worker forked meanwhile would inherit that module's lock
        # as held, and hang when it imports the module itself. The two threads have a lock each, so
        # that they do not wait for each other.
        self._pickling, self._unpickling = threading.Lock(), threading.Lock()
        self._workers: list[_Worker] = []
        self._sent = 0
        self._unanswered: dict[tuple[int, ...], int] = {}
        self._has_replaced = self._terminated = False
        self._false_starts, self._starting_since = 0, 0.0

    def is_replacing_workers(self) -> bool:
        return self._has_replaced and not self._terminated

    # For the thread that sends tasks

    def send(self, task: tuple[Any, ...] | None) -> None:
        with self._pickling:
            parts = dumps(task)
        limit = NO_LIMIT if task is None else LIMIT_TO_DATA
        if task is not None:
            self._unanswered[task[:2]] = self._sent
        try:
            while not (self._terminated or self.tasks.send(parts, limit, LOOK_FOR_DEATHS)):
                pass
        except BaseException:
            self._unanswered.pop(task[:2] if task else (), None)
            raise
        self._sent += 1

    def put(self, nothing: None) -> None:
        self._post([_LABEL.pack(_WAKE_UP, 0)])

    def _post(self, parts: Parts) -> None:
        self.results.send(parts, NO_LIMIT, None)

    def terminate(self) -> None:
        self._terminated = True
        self._dismiss_workers()  # for those that ignore SIGTERM
        while self.tasks.receive(0, None, True):
            pass

    # For the thread that replaces workers

    def hire(self, make_process: Callable[..., Any], context: Any, *, target: Callable[..., None],
             args: tuple[Any, ...]) -> _Worker:
        """The pool makes a worker whenever one has ended, so this is when to look for those."""
        for ended in [worker for worker in self._workers if worker.exitcode is not None]:
            self._has_replaced = True
            self._workers.remove(ended)
            self._account_for(ended)
        ends = _WorkerEnds(self)
        process = make_process(context, target=target, args=(ends, ends, *args[2:]))
        forks = context.get_start_method() == "fork"
        start_locks = [self._unpickling, self._pickling] if forks else []
        self._workers.append(_Worker(self, process, ends, start_locks))
        return self._workers[-1]

    def _fail(self, number: int, text: str) -> None:
        self._post([_LABEL.pack(_WORKER_ENDED, number), text.encode()])

    def _account_for(self, ended: _Worker) -> None:
        number, status = ended._ends.receipt[0], ended.exitcode
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        # In this order: whoever took the task had its number by then, and keeps that until
        # the result is in the queue.
        was_taken = 0 <= number < self.tasks.nr_delivered()
        others = [worker._ends.receipt[0] for worker in self._workers]
        if was_taken and number not in others:
            self._fail(number, f"the worker that had this task, process {ended.pid}, {how}")
        if max(others + [number]) > _STARTING:
            self._false_starts = 0
        elif self._cannot_start():
            receipt = memoryview(bytearray(16)).cast("q")
            while self.tasks.receive(0, receipt, True):
                self._fail(receipt[0], f"the pool's workers all die as they start: the last {how}")

    def _cannot_start(self) -> bool:
        if not self._false_starts:
            self._starting_since = time.monotonic()
        self._false_starts += 1
        return (self._false_starts >= _MOST_FALSE_STARTS and
                time.monotonic() - self._starting_since >= _LONGEST_START)

    # For the thread that receives results

    def receive(self) -> Any:
        while True:
            data = self.results.receive(None, None, True)
            assert data is not None
            job, index = task = _LABEL.unpack_from(data)
            if job == _WAKE_UP:
                return None
            if job == _WORKER_ENDED:
                task = next((task for task, number in self._unanswered.copy().items()
                             if number == index), ())
            if self._unanswered.pop(task, None) is None:
                continue
            if job == _WORKER_ENDED:
                return *task, (False, OwnerDied(data[_LABEL.size:].decode()))
            try:
                with self._unpickling:
                    return *task, _read(data, _LABEL.size)
            except Exception as error:
                return *task, (False, error)


class Pool(multiprocessing.pool.Pool):
    """install() copies these methods into the standard class, whose subclasses may have queues."""

    Process: Any
    _change_notifier: Any
    _outqueue: Any
    _processes: int

    def _setup_queues(self) -> None:
        hub = self._inqueue = self._outqueue = _Hub()
        self._quick_put, self._quick_get = hub.send, hub.receive
        self.Process = partial(hub.hire, self.Process)  # which a subclass may have changed

    def _get_sentinels(self) -> list[Any]:
        queues = [self._outqueue, self._change_notifier]
        return [queue._reader for queue in queues if not isinstance(queue, _Hub)]

    def _map_async(self, func: Any, iterable: Any, mapper: Any, chunksize: int | None = None,
                   *args: Any, **keywords: Any) -> Any:
        # The standard one divides by the number of live workers, which a kill can make 0.
        if chunksize is None:
            if not hasattr(iterable, "__len__"):
                iterable = list(iterable)
            chunksize = -(-len(iterable) // (4 * self._processes))
        return standard_map_async(self, func, iterable, mapper, chunksize, *args, **keywords)

    @staticmethod
    def _help_stuff_finish(tasks: Any, *args: object) -> None:
        if isinstance(tasks, _Hub):
            tasks.terminate()
        else:
            standard_help_finish(tasks, *args)
