# SPDX-License-Identifier: MIT
"""Time monsync's locks, queues and pools against multiprocessing's, and print the ratios."""
from __future__ import annotations

import argparse
import asyncio
import fcntl
import multiprocessing
import os
import statistics
import time
import timeit
from functools import partial
from pathlib import Path
from typing import Any, Awaitable, Callable

import numpy

import monsync


def lock(context: Any, count: int) -> float:
    """Seconds for an uncontended `with lock:`, the loop included."""
    mutex = context.Lock()
    with mutex:
        start = time.perf_counter()
    for _ in range(count):
        with mutex:
            pass
    return (time.perf_counter() - start) / count


def produce(channel: Any, make: Callable[[int], Any], count: int) -> None:
    for number in range(count + 1):
        channel.put(make(number))


def queue_of(make: Callable[[int], Any], maxsize: int = 0) -> Callable[[Any, int], float]:
    def measure(context: Any, count: int) -> float:
        """Seconds for each item that one process puts and another gets."""
        channel = context.Queue(maxsize)
        producer = context.Process(target=produce, args=(channel, make, count))
        producer.start()
        channel.get()
        start = time.perf_counter()
        for _ in range(count):
            last = channel.get()
        elapsed = time.perf_counter() - start
        producer.join()
        assert numpy.array_equal(last, make(count))
        return elapsed / count
    return measure


def arrays_of(size: int) -> Callable[[Any, int], float]:
    array = numpy.arange(size // 8, dtype=float)
    return queue_of(lambda number: array, 4)


def pool_of(function: Callable[[Any], Any], task: object) -> Callable[[Any, int], float]:
    def measure(context: Any, count: int) -> float:
        """Seconds for each task of a map over two workers, one task to a chunk."""
        with context.Pool(2) as pool:
            pool.map(function, [task] * 4, 1)
            start = time.perf_counter()
            results = pool.map(function, [task] * count, 1)
            elapsed = time.perf_counter() - start
        assert numpy.array_equal(results[-1], function(task))
        return elapsed / count
    return measure


def barrier_of(parties: int) -> Callable[[Any, int], float]:
    def measure(context: Any, count: int) -> float:
        """Seconds for each round."""
        def take_part(rounds: int) -> None:
            for _ in range(rounds):
                barrier.wait()

        barrier = context.Barrier(parties)
        others = [context.Process(target=take_part, args=(count + 2,)) for _ in range(parties - 1)]
        for process in others:
            process.start()
        barrier.wait()
        start = time.perf_counter()
        take_part(count)
        elapsed = time.perf_counter() - start
        barrier.wait()
        for process in others:
            process.join()
        return elapsed / count
    return measure


def each(operation: Callable[[], object], count: int = 100) -> float:
    """Nanoseconds for one call, in the best of several rounds."""
    return min(timeit.repeat(operation, number=count, repeat=5)) / count * 1e9


def in_tasks(nr_tasks: int, step: Callable[[], Awaitable[object]]) -> float:
    """Nanoseconds for each step, while that many tasks repeat it."""
    async def repeat() -> None:
        for _ in range(200 // nr_tasks):
            await step()

    async def run() -> None:
        await asyncio.gather(*[repeat() for _ in range(nr_tasks)])

    loop = asyncio.new_event_loop()
    return each(lambda: loop.run_until_complete(run()), 1) / 200


def entering(mutex: Any, nr_tasks: int) -> float:
    async def step() -> None:
        async with mutex:
            if nr_tasks > 1:
                await asyncio.sleep(0)
    return in_tasks(nr_tasks, step)


def feeding(get: Callable[[], Awaitable[object]], put: Callable[[bytes], object]) -> float:
    """Nanoseconds for each item that goes to one of 30 idle tasks."""
    async def run() -> float:
        tasks = [asyncio.ensure_future(get()) for _ in range(130)]
        await asyncio.sleep(0)
        start = time.perf_counter_ns()
        for task in tasks[:100]:
            put(b"item")
            await task
        return (time.perf_counter_ns() - start) / 100
    return asyncio.run(run())


def idling(context: Any) -> float:
    """Nanoseconds of CPU time that a pool's five processes take in an idle second."""
    def used() -> int:
        pids = [os.getpid(), *[child.pid for child in multiprocessing.active_children()]]
        return sum(int(path.read_text().split()[0])
                   for pid in pids for path in Path(f"/proc/{pid}/task").glob("*/schedstat"))

    with context.Pool(4) as pool:
        pool.map(abs, range(8), 1)
        time.sleep(1)
        first, second = used(), used()
        time.sleep(1)
        return max(used() - second - (second - first), 0)


def holding(hold: Callable[[], Any]) -> float:
    def step() -> None:
        with hold():
            pass
    return each(step)


def flocked(path: str) -> None:
    with open(path, "rb", buffering=0) as file:
        fcntl.flock(file, fcntl.LOCK_EX)


def reopened(name: str) -> None:
    with (monitor := monsync.Monitor(name)):
        pass
    monitor.close()


def pair(first: Callable[[], object], second: Callable[[], object]) -> float:
    return each(lambda: (first(), second()))


def print_calls(standard: Any, ours: Any) -> None:
    def both(measure: Callable[[Any], float]) -> tuple[float, float]:
        return measure(ours), measure(standard)

    tokens, theirs = monsync.Semaphore(value=0), standard.Semaphore(0)
    named = monsync.Monitor("monsync-bench", create=True, temporary=True)
    slots, items = monsync.Queue(count=8, message_size=64), asyncio.Queue[bytes]()
    print("\n### Single calls in Python\n\n| Work | Ratio | Target | instructions |")
    print("| --- | ---: | ---: | ---: |")
    for work, (our, their) in {
        "Lock.acquire and release": both(lambda c: pair((m := c.Lock()).acquire, m.release)),
        "Lock.acquire(False), busy": both(
            lambda c: (m := c.Lock()).acquire() and each(partial(m.acquire, False))),
        "with Semaphore": both(lambda c: holding(lambda s=c.Semaphore(2): s)),  # type: ignore[misc]
        "BoundedSemaphore.acquire and release": both(
            lambda c: pair((s := c.BoundedSemaphore()).acquire, s.release)),
        "Semaphore.acquire(False), empty": both(
            lambda c: each(partial(c.Semaphore(0).acquire, False))),
        "Semaphore.get_value": both(lambda c: each(c.Semaphore().get_value)),
        "Event.set and clear": both(lambda c: pair((e := c.Event()).set, e.clear)),
        "Queue.qsize": both(lambda c: each(c.Queue().qsize)),
        "a second of an idle Pool of 4": both(idling),
        "monsync.Semaphore.up and down": (pair(tokens.up, tokens.down),
                                          pair(theirs.release, theirs.acquire)),
        "open, hold and close a Monitor, against flock": (each(partial(reopened, named.name or "")),
                                                          each(partial(flocked, "/dev/null"))),
        "async with, against asyncio.Lock": (entering(named, 1), entering(asyncio.Lock(), 1)),
        "the same, in 20 tasks": (entering(named, 20), entering(asyncio.Lock(), 20)),
        "get_async by idle tasks, against asyncio.Queue": (feeding(slots.get_async, slots.put),
                                                           feeding(items.get, items.put_nowait)),
    }.items():
        miss = " **miss**" if our > 2 * their else ""
        ratio = f"{our / their:.2f}" if their else "-"
        print(f"| {work} | {ratio} | 2.00{miss} | {our:.0f} / {their:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=3000, help="for each round of a queue")
    parser.add_argument("--rounds", type=int, default=5, help="the median is reported")
    parser.add_argument("--calls", action="store_true", help="time single calls instead")
    options = parser.parse_args()
    if options.items < 1 or options.rounds < 1:
        parser.error("--items and --rounds must be at least 1")

    contexts = multiprocessing.get_context("fork"), monsync.get_context("fork")
    if options.calls:
        return print_calls(*contexts)
    print(f"{'':16}{'standard':>12}{'monsync':>12}{'time':>8}{'rate':>8}")
    for name, measure, count in [
            ("with lock", lock, 10 * options.items),
            ("Queue of ints", queue_of(int), options.items),
            ("Queue of dicts", queue_of(lambda n: {"id": n, "tags": ["a", "b"]}), options.items),
            ("1 MB arrays", arrays_of(1 << 20), options.items // 50 + 1),
            ("16 MB arrays", arrays_of(16 << 20), options.items // 500 + 1),
            ("Barrier of 2", barrier_of(2), options.items // 10 + 1),
            ("Barrier of 48", barrier_of(48), options.items // 300 + 1),
            ("map, small", pool_of(abs, -1), options.items),
            ("map, 1 MB", pool_of(numpy.copy, numpy.arange(1 << 17)), options.items // 50 + 1)]:
        rounds = [[measure(context, count) for context in contexts] for _ in range(options.rounds)]
        standard, ours = (statistics.median(times[i] for times in rounds) for i in range(2))
        print(f"{name:16}{standard * 1e6:9.1f} us{ours * 1e6:9.1f} us"
              f"{ours / standard:7.2f}x{standard / ours:7.2f}x", flush=True)


if __name__ == "__main__":
    main()
