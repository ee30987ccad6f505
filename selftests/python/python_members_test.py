# SPDX-License-Identifier: MIT
"""Members and barriers in Python, with threads, asyncio and multiprocessing."""
import asyncio
import os
import signal
import sys
from threading import BrokenBarrierError

from helpers import await_waiters, descriptors, die, in_child, in_thread, kill, status_of
from support.tap import equal, eventually, raises, run

import monsync
from monsync import Barrier, Member, Monitor, Queue

ctx = monsync.get_context("fork")


def enrolled_child(obj, *role):
    count = len(obj.members())
    pid = in_child(lambda: (obj.enroll(*role), signal.pause()))
    eventually(lambda: len(obj.members()) > count)
    return pid


def kill_once_waited_for(obj, pid, count=1):
    return in_thread(lambda: (await_waiters(obj, count), kill(pid)))


def test_a_death_wakes_a_waiter_and_names_the_member():
    monitor = Monitor()
    equal((monitor.enroll(), monitor.enroll()), (0, 0))
    pid = enrolled_child(monitor)
    killer = kill_once_waited_for(monitor, pid)
    with monitor:
        with raises(ConnectionResetError, "member"):
            monitor.wait(0)
        killer.join()
        equal(monitor.members(), [Member(0, os.getpid(), None, False, None),
                                  Member(1, pid, None, True, -signal.SIGKILL)])
        equal(monitor.lost(), [1])
        monitor.forget(1)
        equal(monitor.wait(0, 0.01), False)
    equal(status_of(in_child(lambda: (monitor.enroll(), monitor.resign()))), 0)
    equal(monitor.lost(), [])


def test_a_task_that_waits_in_a_monitor_hears_of_a_death():
    async def wait():
        async with monitor:
            with raises(ConnectionResetError):
                await monitor.wait_async(0)
            equal(len(monitor.inspect().holders), 1)

    monitor = Monitor()
    killer = kill_once_waited_for(monitor, enrolled_child(monitor))
    asyncio.run(wait())
    killer.join()


def test_a_queue_tells_of_the_death_at_its_other_end():
    for options in {}, {"count": 1, "message_size": 60}:
        for call in Queue.get, lambda queue: asyncio.run(queue.get_async()):
            queue = Queue(**options)
            killer = kill_once_waited_for(queue, enrolled_child(queue, "producer"))
            with raises(ConnectionResetError):
                call(queue)
            killer.join()
            equal(queue.members()[0].role, "producer")
    for call in Queue.put, lambda *args: asyncio.run(Queue.put_async(*args)):
        queue = Queue(count=1, message_size=1)
        queue.put(b"1")
        killer = kill_once_waited_for(queue, enrolled_child(queue, "consumer"))
        with raises(ConnectionResetError):
            call(queue, b"2")
        killer.join()


def test_bad_roles_numbers_and_counts_are_explained():
    for kind, text, call in [
        (ValueError, "producer", lambda: Queue().enroll("reader")),
        (OSError, "role", Queue().enroll),
        (OSError, "role", lambda: Monitor().enroll("producer")),
        (PermissionError, "not enrolled", Monitor().resign),
        (OSError, "member", lambda: Monitor().forget(7)),
        (OSError, "count", Barrier),
        (OSError, "count", lambda: Barrier(count=2**24 + 1)),
        (TypeError, "count=2", lambda: Barrier(2)),
    ]:
        with raises(kind, text):
            call()


def test_a_barrier_breaks_at_a_death_and_a_replacement_joins():
    barrier = Barrier(count=2)
    with raises(TimeoutError):
        barrier.wait(0.01)
    killer = kill_once_waited_for(barrier, enrolled_child(barrier))
    with raises(ConnectionResetError):
        barrier.wait()
    killer.join()
    barrier.reset()
    replacement = in_child(lambda: (equal(barrier.wait(), False), barrier.resign()))
    await_waiters(barrier)
    equal((barrier.wait(), status_of(replacement), barrier.lost()), (True, 0, []))


def test_tasks_meet_at_a_barrier_and_withdraw_from_it():
    async def meet():
        equal(sorted(await asyncio.gather(*(barrier.wait_async() for _ in range(3)))),
              [False, False, True])
        with raises(TimeoutError):
            await barrier.wait_async(0.01)
        task = asyncio.create_task(barrier.wait_async())
        await asyncio.sleep(0)
        equal(barrier.inspect().value, 1)
        task.cancel()
        await asyncio.wait([task])
        equal(barrier.inspect().value, 0)
        killer = kill_once_waited_for(barrier, enrolled_child(barrier), 2)
        errors = await asyncio.gather(barrier.wait_async(), barrier.wait_async(),
                                      return_exceptions=True)
        equal([type(error) for error in errors], [ConnectionResetError] * 2)
        killer.join()

    barrier = Barrier(count=3)
    before = descriptors()
    asyncio.run(meet())
    equal(descriptors(), before)


def is_broken_by(end, then=lambda _: None):
    """A party of multiprocessing's barrier passes it, and ends outside a wait."""
    barrier, passed = ctx.Barrier(2), ctx.Event()
    party = ctx.Process(target=lambda: (barrier.wait(), passed.set(), end()))
    party.start()
    barrier.wait()
    passed.wait()
    then(party)
    party.join()
    return barrier.broken


def crash():
    sys.stderr = open(os.devnull, "w")
    raise KeyError


def test_multiprocessings_barrier_outlives_a_party_that_has_finished():
    assert not is_broken_by(lambda: None)
    assert not is_broken_by(sys.exit)
    assert not is_broken_by(signal.pause, ctx.Process.terminate)


def test_multiprocessings_barrier_breaks_at_a_death_between_waits():
    for end in die, crash, lambda: sys.exit(3):
        assert is_broken_by(end)


def test_multiprocessings_barrier_wakes_those_who_wait_for_the_dead():
    for end, waits in (ctx.Process.kill, 1), (ctx.Process.terminate, 2):
        barrier = ctx.Barrier(3)
        party = ctx.Process(target=lambda: ([barrier.wait() for _ in range(waits)], signal.pause()))
        party.start()
        other = in_thread(barrier.wait)
        barrier.wait()
        other.join()
        eventually(lambda: barrier.n_waiting == waits - 1)
        killer = in_thread(lambda: (eventually(lambda: barrier.n_waiting == waits), end(party)))
        with raises(BrokenBarrierError):
            barrier.wait()
        killer.join()
        party.join()


run(globals())
