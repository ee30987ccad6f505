# SPDX-License-Identifier: MIT
"""The Python package under asyncio."""
import asyncio
import gc
import queue
import threading
import types
from functools import partial

from helpers import be_killed_in, descriptors, holders, in_child, status_of, waiters
from support.tap import equal, raises, run

import monsync
from monsync import LockSet, Monitor, OwnerDied, Queue, RWLock, Semaphore

ctx = monsync.get_context("fork")


def in_loop(case):
    """Each case also shows that it started no thread and leaked no descriptor."""
    def run_case():
        gc.collect()
        before = descriptors()
        asyncio.run(case())
        equal(threading.active_count(), 1)
        gc.collect()
        equal(descriptors(), before)
    return run_case


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


async def start_waiting(obj, coroutine):
    """The tasks of a loop share a request, so the object shows only that some task waits."""
    task = asyncio.create_task(coroutine)
    await asyncio.sleep(0)
    assert waiters(obj) and not task.done()
    return task


async def cancel(task):
    task.cancel()
    with raises(asyncio.CancelledError):
        await task


async def visit(hold):
    async with hold:
        pass


async def wait_in(monitor, timeout=None):
    async with monitor:
        return await monitor.wait_async(0, timeout)


@in_loop
async def test_tasks_exclude_each_other_while_the_loop_runs():
    async def section(hold):
        async with hold():
            inside.append(1)
            await asyncio.sleep(0.001)
            equal(inside.pop() + len(inside), 1)

    inside = []
    table, sem, lock = LockSet(count=2), Semaphore(value=1), ctx.Lock()
    for hold in [Monitor().enter, Monitor(recursive=True).enter, RWLock().write,
                 lambda: table.write(1), lambda: sem, lambda: lock]:
        await asyncio.gather(*[section(hold) for _ in range(3)])


@in_loop
async def test_tasks_share_a_read_lock():
    lock = RWLock()
    async with lock.read():
        await visit(lock.read(0))
        writer = await start_waiting(lock, visit(lock.write()))
    await writer


@in_loop
async def test_tasks_and_threads_exclude_each_other():
    monitor = Monitor()
    with monitor:
        with raises(TimeoutError):
            await visit(monitor.enter(0.01))
        task = await start_waiting(monitor, visit(monitor))
    await task
    async with monitor as entered:
        equal(entered, monitor)
        child = in_child(lambda: (monitor.acquire(), monitor.signal(0), monitor.release()))
        await until(lambda: waiters(monitor))
    equal(status_of(child), 0)


@in_loop
async def test_a_task_that_is_cancelled_as_its_turn_comes_passes_it_on():
    sem = Semaphore()
    first = await start_waiting(sem, sem.down_async())
    second = await start_waiting(sem, sem.down_async())
    sem.up()
    await cancel(first)
    await second
    equal((sem.inspect().value, waiters(sem)), (0, 0))


@in_loop
async def test_a_condition_is_awaited():
    def post():
        with monitor:
            monitor.data[0] = 42
            monitor.signal(3)

    monitor = Monitor(data_size=1)
    equal(await wait_in(monitor, 0.01), False)
    async with monitor:
        child = in_child(post)
        equal(await monitor.wait_for_async(3, lambda: monitor.data[0]), 42)
        with raises(RuntimeError, "wait_async"):
            monitor.wait(0)
    equal((status_of(child), holders(monitor)), (0, 0))
    with raises(RuntimeError, "async with"):
        await monitor.wait_async(0)
    with raises(RuntimeError, "Hoare"):
        await wait_in(Monitor(hoare=True))


@in_loop
async def test_a_cancelled_waiter_passes_its_signal_on():
    monitor = Monitor()
    first = await start_waiting(monitor, wait_in(monitor))
    second = await start_waiting(monitor, wait_in(monitor))
    async with monitor:
        monitor.signal(0)
        await until(lambda: any(party.state == "queued" for party in monitor.inspect().waiters))
        first.cancel()
        await asyncio.sleep(0)
        equal(holders(monitor), 1)
    await cancel(first)
    equal(await second, True)
    equal((holders(monitor), waiters(monitor)), (0, 0))


@in_loop
async def test_an_abandoned_waiter_does_not_release_another_tasks_hold():
    monitor = Monitor()
    abandoned = wait_in(monitor)
    abandoned.send(None)
    async with monitor:
        abandoned.close()
        equal((holders(monitor), waiters(monitor)), (1, 0))
    equal(holders(monitor), 0)


@in_loop
async def test_a_task_is_told_of_a_dead_owner():
    monitor, lock = Monitor(), RWLock()
    waiter = await start_waiting(monitor, wait_in(monitor))
    be_killed_in(monitor)
    be_killed_in(lock.write())
    for doomed in (waiter, visit(monitor), visit(lock.read())):
        with raises(OwnerDied):
            await doomed
    repaired = []
    monitor.repair = lock.repair = repaired.append
    await visit(monitor)
    await visit(lock.read())
    equal((repaired, holders(monitor), holders(lock)), ([monitor, lock], 0, 0))


@in_loop
async def test_a_cancelled_change_is_rolled_back():
    async def change():
        async with monitor.change(0, 1) as data:
            data[0] = monitor.save(1)[0] = 1
            await asyncio.Future()

    monitor = Monitor(data_size=2, undo_size=64)
    task = asyncio.create_task(change())
    await until(lambda: monitor.data[1])
    await cancel(task)
    equal((bytes(monitor.data), holders(monitor)), (b"\0\0", 0))


@in_loop
async def test_the_contexts_condition_is_awaited():
    async def wait():
        async with condition:
            return await condition.wait_async()

    lock = ctx.Lock()
    condition = ctx.Condition(lock)
    task = await start_waiting(lock, wait())
    async with condition:
        condition.notify()
    equal(await task, True)


@in_loop
async def test_queues_are_awaited_and_a_cancelled_task_loses_nothing():
    async def produce(channel):
        for item in items:
            await channel.put_async(item)

    items = [bytes([number]) * 40 for number in range(10)]
    for channel, empty, full in [(Queue(data_size=96), TimeoutError, TimeoutError),
                                 (ctx.Queue(1), queue.Empty, queue.Full)]:
        with raises(empty):
            await channel.get_async(0.01)
        first, second = [asyncio.create_task(channel.get_async()) for _ in range(2)]
        await asyncio.sleep(0)
        channel.put(items[0])
        with raises(full):
            await channel.put_async(items[1], 0)
        await cancel(first)
        equal(await second, items[0])
        producer = asyncio.create_task(produce(channel))
        equal([await channel.get_async() for _ in items], items)
        await producer


@in_loop
async def test_ten_thousand_waiting_tasks_take_one_descriptor():
    async def wait_for_token():
        async with sem:
            await asyncio.sleep(0)

    async def wake_all():
        async with monitor:
            monitor.broadcast(0)

    async def put_all(channel):
        for _ in range(count):
            await channel.put_async(b"x")

    async def add_tokens():
        sem.up(4)

    count, sem, monitor = 10_000, Semaphore(value=0), Monitor()
    async with monitor:
        pass  # which opens its handle for tasks
    waits = [(wait_for_token, add_tokens), (lambda: wait_in(monitor), wake_all)]
    for channel in (Queue(), Queue(count=4, message_size=1), ctx.Queue()):
        waits.append((channel.get_async, partial(put_all, channel)))
    for wait, release in waits:
        before = descriptors()
        tasks = [asyncio.create_task(wait()) for _ in range(count)]
        await asyncio.sleep(0)
        equal(descriptors(), before + 1)
        await release()
        await asyncio.gather(*tasks)
        count = 2000


@in_loop
async def test_a_message_or_a_signal_wakes_one_task_however_many_wait():
    async def signal():
        async with monitor:
            monitor.signal(0)

    async def turns_taken(wait, wake, count):
        """How often any task is resumed, for 20 wake-ups."""
        @types.coroutine
        def counted(coroutine):
            for future in coroutine.__await__():
                yield future
                turns.append(1)

        async def repeat():
            while True:
                await counted(wait())
                done.put_nowait(1)

        turns, done = [], asyncio.Queue()
        tasks = [asyncio.create_task(repeat()) for _ in range(count)]
        await asyncio.sleep(0)
        for _ in range(20):
            await wake()
            await done.get()
        total = len(turns)
        for task in tasks:
            await cancel(task)
        return total

    monitor = Monitor()
    waits = [(lambda: wait_in(monitor), signal)]
    for channel in (Queue(), Queue(count=4, message_size=1), ctx.Queue()):
        waits.append((channel.get_async, partial(channel.put_async, b"x")))
    for wait, wake in waits:
        assert await turns_taken(wait, wake, 200) <= 2 * 20


if __name__ == "__main__":
    run(globals())
