# SPDX-License-Identifier: MIT
"""Pools whose workers die: every task ends, and memory does not grow with the input."""
import contextlib
import itertools
import multiprocessing
import multiprocessing.pool
import os
import random
import resource
import select
import signal
import subprocess
import threading
import time

from helpers import die, in_child, status_of
from support.tap import equal, eventually, raises, run

import monsync
from monsync import OwnerDied

MIB = 1 << 20
METHODS = ["fork", "forkserver", "spawn"]
ctx = monsync.get_context("fork")


def waiters_for_tasks(pool):
    return len(pool._inqueue.tasks.inspect()[3])


def limit_memory():
    with open("/proc/self/statm") as file:
        size = int(file.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (size + 16 * MIB, resource.RLIM_INFINITY))


def quietly(function=int, *args):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    function(*args)


def join_group(group):
    with open(f"{group}/cgroup.procs", "w") as file:
        file.write("0")


@contextlib.contextmanager
def memory_group(size):
    group = "/sys/fs/cgroup/monsync-pool"
    for path, text in [(f"{group}/../cgroup.subtree_control", "+memory"),
                       (f"{group}/memory.max", size)]:
        os.makedirs(group, exist_ok=True)
        with open(path, "w") as file:
            file.write(text)
    try:
        yield group
    finally:
        os.rmdir(group)


def fail_on_two(number):
    return die() if number == 2 else number


def test_a_pool_survives_idle_workers_and_fails_only_the_task_of_a_busy_one():
    pool = ctx.Pool(2)
    eventually(lambda: waiters_for_tasks(pool) == 2)
    victims = set(pool._pool)
    for worker in victims:
        worker.kill()
    eventually(lambda: victims.isdisjoint(pool._pool))
    equal(pool.map(abs, range(-50, 0), 1), list(range(50, 0, -1)))
    results = [pool.apply_async(fail_on_two, [number]) for number in range(4)]
    with raises(OwnerDied, "killed by signal 9"):
        results.pop(2).get()
    equal([result.get() for result in results], [0, 1, 3])
    with raises(OwnerDied, "exited with status 3"):
        pool.map(os._exit, [3])
    pool.close()
    pool.join()


def test_a_task_that_is_too_large_for_a_worker_fails_alone():
    with memory_group("24M") as group:
        for limit, how in [((limit_memory,), "status 1"), ((join_group, group), "signal 9")]:
            with ctx.Pool(2, quietly, limit) as pool:
                large, later = pool.apply_async(len, [bytes(60 * MIB)]), pool.apply_async(abs, [-1])
                with raises(OwnerDied, how):
                    large.get()
                equal(later.get(), 1)


def test_a_result_that_is_too_large_for_the_pool_fails_alone():
    def own_a_pool():
        with ctx.Pool(1) as pool:
            pool.apply(int)
            limit_memory()
            with raises(MemoryError):
                pool.apply(bytes, [200 * MIB])
            equal(pool.apply(abs, [-1]), 1)

    equal(status_of(in_child(own_a_pool)), 0)


class KillsItsSender:
    """It is unpickled before the descriptor that comes after it is fetched."""

    def __reduce__(self):
        return kill_and_await, (os.getpid(),)


def kill_and_await(pid):
    process = os.pidfd_open(pid)
    os.kill(pid, signal.SIGKILL)
    select.select([process], [], [])
    os.close(process)


def return_a_descriptor():
    return KillsItsSender(), multiprocessing.Pipe()[0]


def test_a_result_whose_descriptor_has_died_with_its_worker_fails_alone():
    with ctx.Pool(1) as pool:
        with raises(OSError):
            pool.apply(return_a_descriptor)
        equal(pool.apply(abs, [-1]), 1)


def start_a_command_and_die(pipe):
    subprocess.Popen(["cat", pipe], close_fds=False)
    die()


def test_a_killed_workers_task_fails_while_its_commands_run_on():
    reader, writer = os.pipe()
    with monsync.get_context("spawn").Pool(1) as pool, raises(OwnerDied):
        pool.apply(start_a_command_and_die, [f"/proc/{os.getpid()}/fd/{reader}"])
    os.close(writer)


def test_tasks_fail_if_no_worker_can_start():
    with ctx.Pool(1, die) as pool, raises(OwnerDied, "all die as they start"):
        pool.map(abs, range(100), 1)


def block(item):
    signal.pause()


def test_a_pool_reads_only_a_little_ahead_and_can_be_terminated_meanwhile():
    for item, backlog in [(0, 2000), (bytes(MIB), 1)]:
        numbers = itertools.count()
        with ctx.Pool(2) as pool:
            pool.imap(block, (item for _ in numbers))
            tasks = pool._inqueue.tasks
            eventually(lambda: (tasks.nr_delivered(), waiters_for_tasks(pool)) == (2, 1))
            assert next(numbers) <= 2 + backlog + 1


def outlive_the_parent(writer, parent):
    os.write(writer, b".")
    eventually(lambda: os.getppid() != parent)


def test_workers_start_no_more_tasks_once_their_pools_process_is_killed():
    def own_a_pool():
        pool = ctx.Pool(2)
        pool.starmap_async(outlive_the_parent, [(writer, os.getpid())] * 20, 1)
        eventually(lambda: pool._inqueue.tasks.nr_messages() == 18)
        die()

    reader, writer = os.pipe()
    equal(status_of(in_child(own_a_pool)), -signal.SIGKILL)
    os.close(writer)
    with open(reader, "rb") as started:
        equal(started.read(), b"..")


importing = threading.Lock()


def import_slowly():
    """Hold a lock, as an import does, for longer than it takes to replace a worker."""
    with importing:
        time.sleep(0.5)


def is_importing(*_):
    return importing.locked()


class ImportsWhenUnpickled:
    def __reduce__(self):
        return import_slowly, ()


class ImportsWhenPickled:
    def __reduce__(self):
        import_slowly()
        return int, ()


def test_a_replacement_inherits_no_lock_that_pickling_holds():
    with ctx.Pool(1, maxtasksperchild=1) as pool:
        pool.apply(ImportsWhenUnpickled)
        equal(pool.apply(is_importing), False)
        pool.apply_async(int)
        equal(pool.apply(is_importing, [ImportsWhenPickled()]), False)


def test_the_standard_pool_works_on_the_context():
    with multiprocessing.pool.Pool(2, context=ctx) as pool:
        equal(pool.map(abs, range(-100, 0), 1), list(range(100, 0, -1)))
        pool.imap(block, itertools.repeat(bytes(MIB)))
    pool = multiprocessing.pool.Pool(1, maxtasksperchild=1, context=ctx)
    equal(pool.map(abs, [-1, -2], 1), [1, 2])
    pool.close()
    pool.join()


def begin_the_storm(group, runs):
    global times_run
    times_run = runs
    quietly(join_group, group)


def do_something(number, payload):
    times_run[number] += 1
    return number, payload, multiprocessing.Pipe()[0] if number % 7 == 0 else None


def harass(pool, chance, calm):
    """Each blow waits for some progress, or a slow start would never get anywhere."""
    while not calm.wait(chance.random() / 100):
        taken = pool._inqueue.tasks.nr_delivered()
        for worker in chance.sample(workers := list(pool._pool), min(len(workers), 1)):
            with contextlib.suppress(ProcessLookupError):
                os.kill(worker.pid, signal.SIGSTOP)
                time.sleep(chance.random() / 100)
                os.kill(worker.pid, chance.choice([signal.SIGKILL, signal.SIGCONT]))
        eventually(lambda: calm.is_set() or pool._inqueue.tasks.nr_delivered() > taken + 3 or
                   not pool._inqueue.tasks.nr_messages())


def weather_a_storm(method, group, count):
    chance, calm = random.Random(os.environ.get("MONSYNC_SEED")), threading.Event()
    context = monsync.get_context(method)
    runs = context.RawArray("i", count)
    sizes = [chance.choice([1, 5000, 300_000, 2 * MIB]) for _ in range(count)]
    sizes[count // 2] = 80 * MIB
    with context.Pool(3, begin_the_storm, [group, runs]) as pool:
        harasser = threading.Thread(target=harass, args=(pool, chance, calm))
        harasser.start()
        try:
            results = [pool.apply_async(do_something, [number, bytes([number % 256]) * size])
                       for number, size in enumerate(sizes)]
            for result in results:
                result.wait()
        finally:
            calm.set()
            harasser.join()
        equal(pool.apply(abs, [-1]), 1)
    for number, result in enumerate(results):
        with contextlib.suppress(OwnerDied, OSError, EOFError):
            equal(result.get()[:2], (number, bytes([number % 256]) * sizes[number]))
        assert runs[number] == 1 or not (runs[number] or result.successful()), number
    done = sum(result.successful() for result in results)
    print(f"# {method}: {done} of {count} tasks were done, and the rest failed")
    assert 0 < done < count


def test_every_task_ends_in_a_storm_and_none_runs_twice():
    with memory_group("96M") as group:
        for method in METHODS:
            weather_a_storm(method, group, int(os.environ.get("MONSYNC_POOL_TASKS", 40)))


if __name__ == "__main__":
    run(globals())
