# SPDX-License-Identifier: MIT
"""The Python package's rollback, queues, sets, any, all and inspection."""
import errno
import os
import pickle
import select
import threading

from helpers import (await_waiters, be_killed_in, holders, in_child, in_thread, interrupt,
                     kill, status_of)
from support.tap import equal, raises, run

import monsync
from monsync import LockSet, Monitor, OwnerDied, Queue, RWLock, Semaphore, all_of, any_of


def scribble(data):
    data[:] = b"x" * len(data)


def logged():
    for kind in (Monitor, RWLock):
        obj = kind(data_size=4, undo_size=64)
        obj.unlogged_data[:] = b"abcd"
        yield obj, obj.enter if kind is Monitor else obj.write


def test_a_change_is_kept_whole_or_undone_by_an_exception():
    for obj, hold in logged():
        with obj.change(1, 2) as data:
            scribble(data)
        with raises(KeyError), obj.change() as data:
            scribble(data)
            raise KeyError
        with raises(KeyError), hold():
            scribble(obj.save(3))
            raise KeyError
        with hold():
            scribble(obj.save(0, 1))
            obj.rollback()
        equal((bytes(obj.data), holders(obj)), (b"axxd", 0))


def test_an_object_with_a_log_repairs_itself():
    for obj, hold in logged():
        be_killed_in(obj.change(), scribble)
        with getattr(obj, "read", hold)():
            equal((bytes(obj.data), obj.inspect().consistent), (b"abcd", True))


def test_a_repair_function_replaces_the_rollback():
    for obj, hold in logged():
        be_killed_in(obj.change(), scribble)
        obj.repair = lambda _: False
        with raises(OwnerDied), hold():
            pass
        equal(bytes(obj.data), b"xxxx")
        obj.repair = lambda obj: obj.rollback()
        with hold():
            equal(bytes(obj.data), b"abcd")


def test_a_nested_block_does_not_undo_the_one_around_it():
    monitor = Monitor(data_size=1, undo_size=64, recursive=True)
    with monitor.change() as data:
        data[0] = 1
        with raises(KeyError), monitor:
            raise KeyError
    with raises(KeyError), monitor:
        monitor.save()[0] = 2
        raise KeyError
    equal(monitor.data[0], 1)


def test_a_change_that_cannot_be_saved_is_refused():
    monitor = Monitor(data_size=4096, undo_size=64)
    with raises(OSError, f"Errno {errno.ENOSPC}"), monitor.change():
        raise AssertionError("the block ran")
    equal(holders(monitor), 0)
    with raises(ValueError, "not within"):
        monitor.change(4090, 7)
    with raises(ValueError, "undo_size"):
        Monitor(data_size=1).change()
    with raises(PermissionError):
        monitor.save(0, 1)


def test_a_peek_gives_bytes_or_says_why_not():
    lock = RWLock("python", create=True, temporary=True, data_size=4, peekable=True)
    with lock.write():
        lock.data[:] = b"abcd"
        with raises(OSError, "eadlock"):
            lock.peek()
        with raises(TimeoutError):
            monsync.peek("python", timeout=0.01)
        threading.Timer(0.01, interrupt).start()
        with raises(KeyboardInterrupt):
            monsync.peek("python")
    equal((lock.peek(), monsync.peek("python", 1, 2), lock.peek(4)), (b"abcd", b"bc", b""))
    with raises(ValueError, "not within"):
        lock.peek(1, 4)
    with raises(ValueError, "not peekable"):
        Monitor(data_size=4).peek()
    be_killed_in(lock.write())
    with raises(OwnerDied):
        lock.peek()


def test_a_queue_passes_messages_of_any_size_that_fits():
    queue = Queue("python", create=True, temporary=True, data_size=8192)
    messages = [b"", b"short", os.urandom(queue.usage().largest)] * 3
    child = in_child(lambda: [Queue("python").put(message) for message in messages])
    equal([queue.get() for _ in messages], messages)
    equal(status_of(child), 0)
    with raises(TimeoutError):
        queue.get(0.01)
    with raises(OSError, f"Errno {errno.EMSGSIZE}"):
        queue.put(bytes(8192))
    pickle.loads(pickle.dumps(queue)).put(messages[2])
    with raises(TimeoutError):
        queue.put(b"one more", 0)
    equal((queue.usage().messages, queue.inspect().kind), (1, "queue"))


def test_a_queue_survives_a_killed_or_interrupted_consumer():
    queue = Queue()
    victim = in_child(queue.get)
    await_waiters(queue)
    kill(victim)
    in_thread(lambda: (await_waiters(queue), interrupt()))
    with raises(KeyboardInterrupt):
        queue.get()
    queue.put(b"next")
    equal(queue.get(0), b"next")


def test_the_locks_of_a_set_are_held_and_repaired_one_by_one():
    table = LockSet("python", create=True, temporary=True, count=1_000_000)
    equal(len(LockSet("python")), 1_000_000)
    be_killed_in(table.write(999_999))
    equal(table.inconsistent(), [999_999])
    with table.write(0), table.read(1):
        equal(sorted((party.cond, party.op) for party in table.inspect().holders),
              [(0, "write"), (1, "read")])
    with raises(OwnerDied), table.read(999_999):
        pass
    repaired = []
    table.repair = lambda _, index: repaired.append(index)
    with table.read(999_999):
        equal((repaired, table.inconsistent()), ([999_999], []))
    for index in (-1, 1_000_000):
        with raises(IndexError):
            table.read(index)
    with raises(ValueError, "count"):
        LockSet()


def test_any_holds_the_first_that_comes():
    first, second, monitor = Semaphore(), Semaphore(), Monitor()
    with any_of(first, monitor) as index:
        equal((index, holders(monitor)), (1, 1))
    in_thread(lambda: (await_waiters(second), second.up(3)))
    with any_of(first, second.take(2)) as index:
        equal(index, 1)
    equal((second.inspect().value, holders(monitor)), (1, 0))
    with raises(TimeoutError), any_of(first, second.borrow(2), timeout=0.01):
        pass
    with raises(TypeError):
        any_of(RWLock())
    with raises(ValueError):
        any_of()


def test_all_holds_everything_or_nothing():
    monitor, lock, sem = Monitor(data_size=1, undo_size=64), RWLock(), Semaphore(value=2)

    def everything():
        return all_of(monitor.change(), lock.read(), sem.take(2))

    be_killed_in(lock.write())
    with raises(OwnerDied), everything():
        raise AssertionError("the block ran")
    equal((holders(monitor), holders(lock), sem.inspect().value), (0, 0, 2))
    lock.repair = lambda _: None
    with raises(KeyError), everything():
        equal((holders(monitor), holders(lock), sem.inspect().value), (1, 1, 0))
        monitor.save()[0] = 1
        raise KeyError
    equal((holders(monitor), holders(lock), monitor.data[0]), (0, 0, 0))


def test_select_tells_which_queues_are_ready():
    queues = [Queue(data_size=64), Queue(count=1, message_size=16)]
    for queue in queues:
        equal(select.select(queues, queues, [], 0), ([], queues, []))
        child = in_child(lambda: queue.put(bytes(16)))
        equal(select.select(queues, [], [])[0], [queue])
        equal((status_of(child), select.select([], [queue], [], 0)[1]), (0, []))
        queue.get()


def test_inspection_names_the_holder_the_waiters_and_the_options():
    monitor = Monitor("python", create=True, temporary=True, priority=True, data_size=3)
    with monitor:
        child = in_child(lambda: (monitor.acquire(), monitor.release()))
        await_waiters(monitor)
        info = monsync.inspect("python")
    equal(status_of(child), 0)
    equal((info.name, info.kind, info.options, info.data_size, info.consistent),
          ("python", "monitor", {"temporary", "priority"}, 3, True))
    equal([party[:4] for party in info.holders + info.waiters],
          [(os.getpid(), threading.get_native_id(), "holding", "enter"),
           (child, child, "queued", "enter")])


def test_a_deadlock_can_be_read_afterwards():
    first, second = Monitor(), Monitor()
    victims, wanted = [], {threading.get_native_id(): second}

    def enter(monitor):
        try:
            with monitor:
                pass
        except OSError as error:
            victims.append((threading.get_native_id(), error))

    def cross():
        wanted[threading.get_native_id()] = first
        with second:
            enter(first)

    with first:
        other = in_thread(cross)
        await_waiters(first)
        enter(second)
    other.join()
    [(victim, error)] = victims
    assert "deadlock" in str(error), error
    equal([(step.pid, step.tid, step.id) for step in first.last_deadlock()],
          [(os.getpid(), tid, wanted[tid].inspect().id)
           for tid in sorted(wanted, key=lambda tid: tid != victim)])


def test_any_thread_lets_one_thread_release_what_another_took():
    monitor = Monitor(any_thread=True)
    in_thread(monitor.acquire).join()
    equal(monitor.acquire(False), False)
    monitor.release()
    equal((holders(monitor), monitor.inspect().deaths), (0, 0))


if __name__ == "__main__":
    run(globals())
