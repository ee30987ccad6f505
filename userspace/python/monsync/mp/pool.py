# SPDX-License-Identifier: MIT
"""The standard Pool on our queues, where a task whose worker dies fails instead of hanging.

Tasks are numbered in the order that they are sent. Before a worker takes one, it writes that
number where the pool can see it. So when a worker dies, the pool knows which task it may have
had, and sends that number down the queue of results. If the task's own result has not come
before it, none will.
"""
from __future__ import annotations

import multiprocessing.pool
import pickle
from multiprocessing.heap import BufferWrapper
from typing import Any, Callable, cast

from .._hold import OwnerDied
from .pickling import dumps
from .queues import LOOK_FOR_DEATHS, NO_LIMIT, SimpleQueue, Spool
from .synchronize import Lock, nothing_to_repair

# So that imap() reads only a little ahead in its iterable, as it does with a pipe.
_BACKLOG = 32


class _Intake:
    """One worker's end of the queue of tasks."""

    def __init__(self, tasks: _Tasks) -> None:
        self._spool, self._turn, self._pool_alive = tasks.spool, tasks.turn, tasks.pool_alive
        self._memory = BufferWrapper(8)
        self.number()[0] = -1

    def number(self) -> memoryview:
        """The task that the worker has, or is next in line for."""
        return self._memory.create_memoryview().cast("q")

    def get(self) -> Any:
        with self._turn:
            self.number()[0] = self._spool.taken()
            while (data := self._spool.get(LOOK_FOR_DEATHS)) is None:
                if not self._pool_alive.locked():
                    raise EOFError
        return pickle.loads(data)


class _Tasks:
    """The pool's end of the queue of tasks. Only its task handler puts."""

    def __init__(self, results: SimpleQueue[Any]) -> None:
        self.spool = Spool.create()
        self.turn = Lock(nothing_to_repair)
        self.pool_alive = Lock()
        self.pool_alive.acquire()
        self._results = results
        self._workers: dict[Any, _Intake] = {}
        self._sent = 0
        self._unanswered: dict[tuple[int, ...], int] = {}
        self._terminated = False

    def put(self, task: tuple[Any, ...] | None) -> None:
        if self._terminated:
            return
        data = dumps(task)
        if task is not None:
            self._unanswered[task[:2]] = self._sent
        self.spool.put(data, NO_LIMIT if task is None else _BACKLOG, None)
        self._sent += 1

    def terminate(self) -> None:
        self._terminated = True
        while self.spool.get(0) is not None:
            pass

    def hire(self, worker: Any, intake: _Intake) -> None:
        """The pool makes a worker whenever one has ended, so this is when to look for those."""
        for ended in [other for other in self._workers if other.exitcode is not None]:
            self._report(ended, self._workers.pop(ended).number()[0])
        self._workers[worker] = intake

    def _report(self, ended: Any, number: int) -> None:
        # In this order: whoever took the task had written its number by then, and keeps it
        # until the result is in the queue.
        if 0 <= number < self.spool.taken() and all(
                intake.number()[0] != number for intake in self._workers.values()):
            self._results.put(_Ended(number, ended.pid, ended.exitcode))

    def get_result(self) -> Any:
        while isinstance(result := self._results.get(), _Ended):
            for task, number in self._unanswered.copy().items():
                if number == result.number:
                    del self._unanswered[task]
                    return *task, (False, result.error())
        if result is not None:
            self._unanswered.pop(result[:2], None)
        return result


class _Ended:
    def __init__(self, number: int, pid: int, exitcode: int) -> None:
        self.number, self._pid, self._exitcode = number, pid, exitcode

    def error(self) -> OwnerDied:
        how = (f"was killed by signal {-self._exitcode}" if self._exitcode < 0 else
               f"exited with status {self._exitcode}")
        return OwnerDied(f"the worker that had this task, process {self._pid}, {how}")


class _Outlet:
    """The queue of results, without the pipe's ends that the standard Pool would look for."""

    def __init__(self, results: SimpleQueue[Any]) -> None:
        self.put = results.put


class Pool(multiprocessing.pool.Pool):
    _change_notifier: Any
    _processes: int

    def _setup_queues(self) -> None:
        results: SimpleQueue[Any] = SimpleQueue()
        self._inqueue, self._outqueue = _Tasks(results), _Outlet(results)
        self._quick_put, self._quick_get = self._inqueue.put, self._inqueue.get_result

    @staticmethod
    def Process(ctx: Any, target: Callable[..., None], args: tuple[Any, ...]) -> Any:
        intake = _Intake(args[0])
        worker = ctx.Process(target=target, args=(intake, *args[1:]))
        args[0].hire(worker, intake)
        return worker

    def _get_sentinels(self) -> list[Any]:
        return [self._change_notifier._reader]

    def _map_async(self, func: Any, iterable: Any, mapper: Any, chunksize: int | None = None,
                   *args: Any, **keywords: Any) -> Any:
        # The standard one divides by the number of live workers, which a kill can make 0.
        if chunksize is None:
            if not hasattr(iterable, "__len__"):
                iterable = list(iterable)
            chunksize = -(-len(iterable) // (4 * self._processes))
        return cast(Any, super())._map_async(func, iterable, mapper, chunksize, *args, **keywords)

    @staticmethod
    def _help_stuff_finish(tasks: _Tasks, *_: object) -> None:
        tasks.terminate()
