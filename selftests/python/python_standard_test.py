# SPDX-License-Identifier: MIT
"""Programs that are right on the standard library. Each case runs there, and then on ours."""
import multiprocessing as mp
import multiprocessing.connection
import multiprocessing.pool
import multiprocessing.queues
import multiprocessing.synchronize
import os
import pickle
import queue
import resource
import signal
import tracemalloc

import numpy
from helpers import in_child, status_of
from support.tap import equal, eventually, raises, run

import monsync

mp.set_start_method("fork")


def with_monsync(case):
    return lambda: equal(status_of(in_child(lambda: (monsync.install(), case()))), 0)


def with_and_without_monsync(case):
    return lambda: (equal(status_of(in_child(case)), 0), with_monsync(case)())


def run_process(function, *args):
    child = mp.Process(target=function, args=args)
    child.start()
    child.join()
    equal(child.exitcode, 0)


@with_and_without_monsync
def test_another_process_may_release_a_lock():
    lock = mp.Lock()
    lock.acquire()
    run_process(lock.release)
    assert lock.acquire(False)
    lock.release()


@with_and_without_monsync
def test_a_lock_stays_locked_after_a_clean_exit():
    with mp.Manager() as manager:
        for lock in (mp.Lock(), manager.Lock()):
            run_process(lock.acquire)
            assert not lock.acquire(timeout=0.3)
            lock.release()
            assert lock.acquire(False)


@with_and_without_monsync
def test_a_later_stage_may_call_task_done():
    with mp.Manager() as manager:
        for tasks in (mp.JoinableQueue(), manager.Queue()):
            never = mp.Event()
            tasks.put(1)
            run_process(tasks.get)
            mp.Process(target=lambda: (never.wait(0.5), tasks.task_done())).start()
            tasks.join()


@with_monsync  # The standard library takes minutes for this under emulation.
def test_twenty_thousand_values_and_locks_need_no_more_descriptors():
    def use_the_last():
        with objects[-1][1]:
            objects[-1][0].value += 1

    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
    objects = [(mp.Value("i"), mp.Lock()) for _ in range(20_000)]
    others = [make() for make in (mp.Semaphore, mp.Event, mp.Condition) for _ in range(300)]
    run_process(use_the_last)
    equal((objects[-1][0].value, objects[0][1].acquire(False), others[0].get_value()), (1, True, 1))


@with_and_without_monsync
def test_a_simple_queue_holds_its_producer_back():
    def produce():
        while True:
            channel.put(bytes(1 << 20))
            count.value += 1

    def is_asleep():
        with open(f"/proc/{producer.pid}/stat") as file:
            return file.read().rpartition(")")[2].split()[0] == "S"

    channel, count = mp.SimpleQueue(), mp.RawValue("i")
    producer = mp.Process(target=produce)
    producer.start()
    eventually(lambda: count.value > 1 or not channel.empty() and is_asleep())
    producer.kill()
    assert count.value <= 1


@with_and_without_monsync
def test_objects_are_instances_of_the_standard_classes():
    for name in ("Queue", "JoinableQueue", "SimpleQueue"):
        assert isinstance(getattr(mp, name)(), getattr(mp.queues, name))
    for name in ("Lock", "RLock", "Semaphore", "BoundedSemaphore", "Condition", "Event"):
        assert isinstance(getattr(mp, name)(), getattr(mp.synchronize, name))
    assert isinstance(mp.Barrier(1), mp.synchronize.Barrier)
    equal(mp.Queue(5)._maxsize, 5)


@with_and_without_monsync
def test_subclasses_of_queues_work():
    class Counting(mp.queues.JoinableQueue):
        def __init__(self):
            super().__init__(2, ctx=mp.get_context())
            self.puts = mp.Value("i")

        def put(self, item):
            super().put(item)
            self.puts.value += 1

    class Simple(mp.queues.SimpleQueue):
        pass

    class Prying(mp.queues.Queue):
        def nr_buffered(self):
            return len(self._buffer)

    channels = Counting(), Simple(ctx=mp.get_context()), Prying(ctx=mp.get_context())
    for channel in channels:
        run_process(channel.put, "item")
        equal(channel.get(), "item")
    channels[0].task_done()
    channels[0].join()
    equal((channels[0].puts.value, channels[2].nr_buffered()), (1, 0))


@with_and_without_monsync
def test_a_program_can_wait_on_the_readers_of_several_queues():
    channels = mp.Queue(), mp.JoinableQueue(), mp.SimpleQueue()
    readers = [channel._reader for channel in channels]
    for channel in channels:
        equal(mp.connection.wait(readers, 0.01), [])
        mp.Process(target=channel.put, args=["item"]).start()
        equal(mp.connection.wait(readers), [channel._reader])
        equal(channel.get_nowait() if channel is channels[0] else channel.get(), "item")
    with raises(queue.Empty):
        channels[0].get_nowait()


@with_and_without_monsync
def test_a_small_array_does_not_keep_its_message_in_memory():
    channel, kept = mp.Queue(), []
    tracemalloc.start()
    for size in [16, 10_000] * 5:
        channel.put((numpy.zeros(1 << 20), numpy.arange(size)))
        kept.append(channel.get()[1])
    channel.close()
    channel.join_thread()
    assert tracemalloc.get_traced_memory()[0] < 4 << 20
    kept[0].resize(20, refcheck=False)


@with_and_without_monsync
def test_a_dropped_lock_leaves_no_descriptor():
    mp.Lock()
    before = len(os.listdir("/proc/self/fd"))
    for _ in range(3000):
        mp.Lock()
    equal(len(os.listdir("/proc/self/fd")), before)


@with_and_without_monsync
def test_a_put_that_finds_no_room_keeps_no_descriptor():
    channel, (ours, theirs) = mp.Queue(1), mp.Pipe()
    channel.put(1)
    for timeout in (0, 0.01):
        with raises(queue.Full):
            channel.put(theirs, timeout=timeout)
    theirs.close()
    with raises(EOFError):
        ours.recv()
    mp.Process(target=channel.get).start()
    channel.put(2, timeout=100)


class Frozen(bytes):
    def __reduce_ex__(self, protocol):
        return Frozen, (pickle.PickleBuffer(self) if protocol >= 5 else bytes(self),)


@with_and_without_monsync
def test_a_reducer_may_be_registered_late_and_may_give_a_buffer():
    channel = mp.Queue()
    channel.put([Frozen(100_000), numpy.zeros(100_000)])
    equal(channel.get()[0], bytes(100_000))
    channel.put(Frozen())
    equal(channel.get(), b"")
    mp.reduction.register(Frozen, lambda _: (int, ()))
    channel.put(Frozen())
    equal(channel.get(), 0)


@with_and_without_monsync
def test_a_pool_ends_though_its_workers_ignore_sigterm():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with mp.Pool(2) as pool:
        equal(pool.map(abs, [-1]), [1])


class Undaemonic(mp.Process):
    daemon = property(lambda _: False, lambda *_: None)


def start_a_child():
    run_process(int)


@with_and_without_monsync
def test_a_subclass_of_pool_may_choose_its_processes():
    class Replaces(mp.pool.Pool):
        @staticmethod
        def Process(_context, *args, **keywords):
            return Undaemonic(*args, **keywords)

    class Changes(mp.pool.Pool):
        def Process(self, *args, **keywords):
            process = super().Process(*args, **keywords)
            process.__class__ = Undaemonic
            return process

    for cls in (Replaces, Changes):
        with cls(1, maxtasksperchild=1) as pool:
            equal([pool.apply(start_a_child) for _ in range(2)], [None, None])


@with_and_without_monsync
def test_a_barriers_action_sees_every_party_waiting():
    seen = []
    barrier = mp.Barrier(1, lambda: seen.append(barrier.n_waiting))
    barrier.wait()
    equal((seen, barrier.n_waiting), ([1], 0))


if __name__ == "__main__":
    run(globals())
