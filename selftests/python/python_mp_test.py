# SPDX-License-Identifier: MIT
"""monsync.get_context() under kills. python_cpython has the standard behaviour."""
import fcntl
import itertools
import os
import pickle
import queue
import random
import resource
import signal
import sys
from threading import BrokenBarrierError

from helpers import (await_waiters, be_killed_in, die, in_child, in_thread, interrupt,
                     interrupt_at_any_moment, kill, status_of)
from support.tap import equal, eventually, raises, run

import monsync
from monsync import OwnerDied

MONSYNC_IOC_OVERFLOW = 0xBB29

ctx = monsync.get_context("fork")


def sleepers(channel):
    return len(channel._items.inspect()[3])


def memory(channel):
    file = fcntl.ioctl(channel._items.fileno(), MONSYNC_IOC_OVERFLOW, 0)
    size = os.fstat(file).st_blocks * 512
    os.close(file)
    return size


def wait_on(condition, timeout=None):
    with condition:
        return condition.wait(timeout)


def test_a_dead_owner_raises_until_there_is_a_repair():
    for lock in (ctx.Lock(), ctx.RLock()):
        be_killed_in(lock)
        for take in (lock.acquire, lock.__enter__, ctx.Condition(lock).acquire):
            with raises(OwnerDied, "`repair`"):
                take()
        repaired = []
        lock.repair = repaired.append
        with lock as entered:
            equal((entered, repaired, lock.locked()), (True, [lock], True))


def test_the_contexts_repair_reaches_a_value():
    value = monsync.get_context("fork", repair=lambda _: None).Value("i", 7)
    be_killed_in(value.get_lock())
    equal(value.value, 7)


def test_a_lock_belongs_to_its_process():
    lock = ctx.Lock()
    in_thread(lock.acquire).join()
    equal(lock.acquire(timeout=0.01), False)
    lock.release()
    with raises(ValueError, "too many times"):
        lock.release()
    with raises(RuntimeError, "inheritance"):
        pickle.dumps(lock)


def test_releasing_a_dead_owners_lock_does_not_hide_the_death():
    lock = ctx.Lock()
    equal(status_of(in_child(lambda: (lock.acquire(), die()))), -signal.SIGKILL)
    lock.release()
    with raises(OwnerDied):
        lock.acquire()


def test_a_child_that_fails_with_a_lock_or_a_task_counts_as_dead():
    lock, channel = ctx.Lock(), ctx.JoinableQueue()
    channel.put(1)
    child = ctx.Process(target=lambda: (lock.acquire(), channel.get(), sys.exit(1)))
    child.start()
    child.join()
    for call in (lock.acquire, channel.join):
        with raises(OwnerDied):
            call()


def test_only_the_token_of_a_with_block_comes_back():
    for sem in (ctx.Semaphore(2), ctx.BoundedSemaphore(2)):
        be_killed_in(sem, lambda _: sem.acquire())
        equal(sem.get_value(), 1)
        with sem:
            sem.release()
            sem.acquire()
        sem.release()
        equal(sem.get_value(), 2)
    for sem in (sem, ctx.BoundedSemaphore(0)):
        with raises(ValueError, "too many times"):
            sem.release()


def test_ctrl_c_at_any_moment_leaks_no_hold():
    lock, sem = ctx.Lock(), ctx.Semaphore()
    interrupt_at_any_moment((lock, lock), (sem, sem), (lock, ctx.Condition(lock)))


def test_a_killed_waiter_takes_no_notification_with_it():
    lock = ctx.Lock()
    other, condition = ctx.Condition(lock), ctx.Condition(lock)
    children = []
    for awaited in (other, condition, condition):
        children.append(in_child(lambda: equal(wait_on(awaited), True)))
        eventually(lambda: other._waiters() + condition._waiters() == len(children))
    kill(children[1])
    with condition:
        condition.notify()
    equal((status_of(children[2]), other._waiters()), (0, 1))
    kill(children[0])


def test_conditions_past_the_modules_limit_still_wake():
    lock = ctx.Lock()
    first, second = [ctx.Condition(lock) for _ in range(1030)][-2:]
    threads = []
    for condition in (first, second):
        threads.append(in_thread(wait_on, condition))
        eventually(lambda: first._waiters() == len(threads))
    with second:
        second.notify()
    threads[1].join()


def test_a_signal_handler_does_not_end_a_wait():
    lock, handled = ctx.RLock(), []
    condition = ctx.Condition(lock)

    def interrupt_then_notify():
        await_waiters(lock)
        interrupt(signal.SIGUSR1)
        eventually(lambda: handled and condition._waiters())
        with condition:
            handled.append("notified")
            condition.notify()

    signal.signal(signal.SIGUSR1, lambda *_: handled.append("signal"))
    in_thread(interrupt_then_notify)
    equal((wait_on(condition), handled), (True, ["signal", "notified"]))


def test_an_event_survives_its_waiters_and_setters_and_a_handler_may_set_it():
    event = ctx.Event()
    victim = in_child(event.wait)
    await_waiters(event._lock)
    kill(victim)
    be_killed_in(event._lock)
    signal.signal(signal.SIGUSR1, lambda *_: event.set())
    in_thread(lambda: (await_waiters(event._lock), interrupt(signal.SIGUSR1)))
    equal((event.wait(), event.is_set()), (True, True))


def test_a_party_that_dies_breaks_a_barrier_until_it_is_reset():
    def be_refused():
        with raises(BrokenBarrierError):
            barrier.wait()

    barrier = ctx.Barrier(3)
    victim, survivor = in_child(barrier.wait), in_child(be_refused)
    eventually(lambda: barrier.n_waiting == 2)
    kill(victim)
    be_refused()
    equal((status_of(survivor), barrier.broken), (0, True))
    barrier.reset()
    children = [in_child(barrier.wait) for _ in range(2)]
    barrier.wait()
    equal([status_of(child) for child in children], [0, 0])


def test_a_death_in_a_barriers_action_breaks_it():
    barrier = ctx.Barrier(2, action=die)
    in_child(lambda: (eventually(lambda: barrier.n_waiting), barrier.wait()))
    with raises(BrokenBarrierError):
        barrier.wait()
    equal(status_of(-1), -signal.SIGKILL)


def test_queues_survive_kills_in_get_and_in_put():
    for channel in (ctx.Queue(), ctx.JoinableQueue(), ctx.SimpleQueue()):
        victim = in_child(channel.get)
        eventually(lambda: sleepers(channel))
        kill(victim)
        channel.put("next")
        equal((channel.get(), channel.empty()), ("next", True))
    channel = ctx.Queue(1)
    channel.put(1)
    victim = in_child(lambda: channel.put(2))
    eventually(lambda: sleepers(channel))
    kill(victim)
    equal(channel.get(), 1)
    channel.put_nowait(3)
    equal(channel.get(), 3)


def test_what_was_put_outlives_its_producer_and_its_memory_is_given_back():
    channel, items = ctx.Queue(), [(number, "x" * 20_000) for number in range(1000)]
    equal(status_of(in_child(lambda: ([channel.put(item) for item in items], die()))),
          -signal.SIGKILL)
    equal([channel.get() for _ in range(900)], items[:900])
    assert memory(channel) < 7_000_000
    equal([channel.get() for _ in range(channel.qsize())], items[900:])
    equal(memory(channel), 0)


def test_an_item_of_100_mb_arrives_whole_or_not_at_all():
    channel, item = ctx.Queue(), bytes(range(250)) * 400_000
    channel.put("before")
    victim = in_child(lambda: channel.put(item))
    eventually(lambda: memory(channel) > 1_000_000)
    kill(victim)
    channel.put(item)
    equal(channel.get(), "before")
    for _ in range(channel.qsize()):
        assert channel.get() == item
    equal(memory(channel), 0)


def test_an_item_that_cannot_be_put_raises_and_harms_nothing():
    def exceed_the_limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        with raises(OSError, "ulimit -f"):
            channel.put(bytes(1_000_000))

    channel = ctx.Queue(2)
    channel.put(1)
    with raises(TypeError, "pickle"):
        channel.put(item for item in [])
    equal(status_of(in_child(exceed_the_limit)), 0)
    channel.put_nowait(2)
    equal([channel.get(), channel.get()], [1, 2])


def test_a_queue_under_random_kills_keeps_order_and_loses_only_what_was_being_taken():
    work, done = ctx.Queue(8), ctx.Queue()
    chance = random.Random(os.environ.get("MONSYNC_SEED"))

    def produce(life):
        for number in itertools.count():
            work.put((life, number, bytes(number % 3 * 3000)))

    def consume(_):
        while True:
            life, number, padding = work.get()
            done.put((life, number, padding == bytes(number % 3 * 3000)))

    roles = [produce, produce, consume]
    pids = [in_child(lambda: role(-index - 1)) for index, role in enumerate(roles)]
    consumers_killed = 1
    for life in range(24):
        goal = done.qsize() + chance.randrange(1, 20)
        eventually(lambda: done.qsize() >= goal)
        index = chance.randrange(3)
        kill(pids[index])
        consumers_killed += roles[index] is consume
        pids[index] = in_child(lambda: roles[index](life))
    for pid in pids:
        kill(pid)
    expected, lost = {}, 0
    for life, number, whole in (done.get() for _ in range(done.qsize())):
        assert whole and number >= expected.get(life, 0)
        lost += number - expected.get(life, 0)
        expected[life] = number + 1
    assert lost <= consumers_killed, (lost, consumers_killed)


def test_join_tells_of_a_task_that_died_with_its_worker():
    channel = ctx.JoinableQueue()
    for task in range(3):
        channel.put(task)
    equal(status_of(in_child(lambda: (channel.get(), channel.task_done(), channel.get(), die()))),
          -signal.SIGKILL)
    channel.get()
    with raises(OwnerDied, "1 task(s)"):
        channel.join()
    channel.task_done()
    channel.task_done()
    channel.join()
    with raises(ValueError, "too many times"):
        channel.task_done()
    with raises(queue.Empty):
        channel.get(timeout=0.01)


def test_join_tells_of_it_too_if_another_has_done_the_task_of_a_live_process():
    channel = ctx.JoinableQueue()
    for task in range(2):
        channel.put(task)
    channel.get()
    equal(status_of(in_child(channel.task_done)), 0)
    equal(status_of(in_child(lambda: (channel.get(), die()))), -signal.SIGKILL)
    with raises(OwnerDied, "1 task(s)"):
        channel.join()
    channel.task_done()
    channel.join()


def test_any_amount_passes_through_a_queue_under_a_limit_on_files():
    def pass_through():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
        channel.put(bytes(200_000))
        for number in range(1, 40):
            channel.put(bytes([number]) * 200_000)
            equal(channel.get(), bytes([number - 1]) * 200_000)

    channel = ctx.Queue()
    equal(status_of(in_child(pass_through)), 0)


def test_a_process_that_is_stopped_inside_a_queue_holds_up_no_get_and_fails_no_put():
    import asyncio

    async def try_both():
        with raises(queue.Empty):
            await channel.get_async(0.01)
        with raises(queue.Full):
            await channel.put_async(2, 0.01)

    channel = ctx.Queue()
    channel.put(1)
    inside = monsync._core.Scope(channel._items, monsync._core.ENTER)
    stopped = in_child(lambda: (inside.acquire(), signal.raise_signal(signal.SIGSTOP)))
    os.waitpid(stopped, os.WUNTRACED)
    with raises(queue.Empty):
        channel.get_nowait()
    asyncio.run(try_both())
    in_thread(lambda: (eventually(lambda: sleepers(channel)), kill(stopped)))
    channel.put_nowait(2)
    equal([channel.get_nowait(), channel.get_nowait()], [1, 2])


def test_arrays_arrive_whole_aligned_and_writable():
    import numpy

    channel, whole = ctx.Queue(), numpy.arange(100_000).reshape(100, -1)
    frozen = numpy.frombuffer(bytes(80))
    for arrays in ([whole, numpy.ones(3, "b"), whole.T, whole[::2, 1::3]],
                   [whole[0, :2]], [frozen]):
        channel.put(arrays)
        for sent, got in zip(arrays, channel.get(), strict=True):
            assert numpy.array_equal(sent, got) and got.flags.aligned
            assert got.flags.writeable or (sent is frozen and pickle.DEFAULT_PROTOCOL >= 5)


def test_numpy_works_on_a_message_in_place():
    import numpy

    jobs = monsync.Queue(count=1, message_size=80)
    with jobs.reserve() as slot:
        numpy.frombuffer(slot.data)[:] = 1.5
    with jobs.take() as job:
        equal(numpy.frombuffer(job.data).sum(), 15)


def test_an_executor_works_and_is_told_of_a_kill():
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    with ProcessPoolExecutor(2, mp_context=ctx) as executor:
        equal(list(executor.map(abs, range(-20, 0))), list(range(20, 0, -1)))
    with ProcessPoolExecutor(1, mp_context=ctx) as executor, raises(BrokenProcessPool):
        executor.submit(die).result()


def use_and_die(lock, condition, event, barrier, sem, value, channels):
    with condition:
        condition.notify()
    event.set()
    barrier.wait()
    value.value = 1
    for channel in channels:
        channel.put(os.get_inheritable(channel._reader.fileno()))
    with sem, lock:
        die()


def test_everything_reaches_a_child_that_is_not_forked():
    for method in ("spawn", "forkserver"):
        other = monsync.get_context(method)
        shared = lock, condition, event, barrier, sem, value, channels = (
            other.Lock(), other.Condition(), other.Event(), other.Barrier(2), other.Semaphore(),
            other.Value("i"), [other.Queue(), other.JoinableQueue(), other.SimpleQueue()])
        child = other.Process(target=use_and_die, args=shared)
        with condition:
            child.start()
            assert condition.wait()
        assert event.wait()
        barrier.wait()
        child.join()
        equal((value.value, sem.get_value(), [channel.get() for channel in channels]),
              (1, 1, [False] * 3))
        with raises(OwnerDied):
            lock.acquire()


def count_up(values):
    for value, channel in values:
        value.value += 1
        channel.put(value.value)


def test_hundreds_of_objects_reach_a_forkservers_child():
    other = monsync.get_context("forkserver")
    values = [(other.Value("i", number), other.Queue()) for number in range(300)]
    child = other.Process(target=count_up, args=[values])
    child.start()
    child.join()
    equal([(value.value, channel.get()) for value, channel in values],
          [(number + 1, number + 1) for number in range(300)])


def output_of(script, *args):
    import subprocess

    return subprocess.run([sys.executable, "-B", f"userspace/python/{script}", *args], check=True,
                          env=os.environ | {"PYTHONPATH": sys.path[0]}, text=True,
                          stdout=subprocess.PIPE).stdout.splitlines()[1:]


def test_the_demo_hangs_the_standard_library_and_not_ours():
    rows = output_of("demos/python-kills.py", "--patience", "0.5")
    equal([row.partition("HANGS")[2].strip() for row in rows],
          ["raised OwnerDied", "got the next item", "notified the others", "set the event",
           "map() gave [1, 2, 3]", "raised OwnerDied"])


def test_the_benchmark_runs():
    equal([row[:16].strip() for row in output_of("benchmark.py", "--items=5", "--rounds=1")],
          ["with lock", "Queue of ints", "Queue of dicts", "1 MB arrays", "16 MB arrays",
           "Barrier of 2", "Barrier of 48", "map, small", "map, 1 MB"])


if __name__ == "__main__":
    run(globals())
