# SPDX-License-Identifier: MIT
"""Time monsync's Lock, Queue and Pool against multiprocessing's, in turns, and print the ratios."""
from __future__ import annotations

import argparse
import multiprocessing
import statistics
import time
from typing import Any, Callable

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=3000, help="for each round of a queue")
    parser.add_argument("--rounds", type=int, default=5, help="the median is reported")
    options = parser.parse_args()
    if options.items < 1 or options.rounds < 1:
        parser.error("--items and --rounds must be at least 1")

    contexts = multiprocessing.get_context("fork"), monsync.get_context("fork")
    print(f"{'':16}{'standard':>12}{'monsync':>12}{'time':>8}{'rate':>8}")
    for name, measure, count in [
            ("with lock", lock, 10 * options.items),
            ("Queue of ints", queue_of(int), options.items),
            ("Queue of dicts", queue_of(lambda n: {"id": n, "tags": ["a", "b"]}), options.items),
            ("1 MB arrays", arrays_of(1 << 20), options.items // 50 + 1),
            ("16 MB arrays", arrays_of(16 << 20), options.items // 500 + 1),
            ("map, small", pool_of(abs, -1), options.items),
            ("map, 1 MB", pool_of(numpy.copy, numpy.arange(1 << 17)), options.items // 50 + 1)]:
        rounds = [[measure(context, count) for context in contexts] for _ in range(options.rounds)]
        standard, ours = (statistics.median(times[i] for times in rounds) for i in range(2))
        print(f"{name:16}{standard * 1e6:9.1f} us{ours * 1e6:9.1f} us"
              f"{ours / standard:7.2f}x{standard / ours:7.2f}x", flush=True)


if __name__ == "__main__":
    main()
