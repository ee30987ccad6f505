# SPDX-License-Identifier: MIT
"""Opening objects from Python: its errors and warnings, and the library's other ways and calls."""
import os
import warnings

from helpers import await_waiters, in_thread
from support.tap import equal, raises, run

from monsync import LockSet, Monitor, Queue, RWLock, Semaphore, unlink


def warnings_of(**options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Semaphore("tokens", temporary=True, **options)
    return " ".join(str(warning.message) for warning in caught)


def shared_kib():
    with open("/proc/meminfo") as lines:
        return next(int(line.split()[1]) for line in lines if line.startswith("Shmem:"))


def test_errors_name_their_cause():
    with raises(OSError, "needs a message_size"):
        Queue(count=4)
    with raises(OSError, "FIFO"):
        Queue(count=4, message_size=1, fifo=True)
    table = LockSet("table", create=True, temporary=True, count=4)
    with raises(OSError, "another count"):
        LockSet(table.name, count=5)


def test_a_named_semaphore_warns_of_tokens_that_were_not_meant():
    assert "tokens: has no tokens" in warnings_of(create=True)
    equal(warnings_of(create=True, value=0), "")
    with Semaphore("tokens", create=True, temporary=True, value=2):
        assert "stay at 2, not 4" in warnings_of(create=True, value=4)
        equal((warnings_of(create=True, value=2), warnings_of(create=True), warnings_of(),
               warnings_of(create=True, value=0)), ("", "", "", ""))


def test_populate_takes_the_memory_at_once():
    size = 32 << 20
    for kind, options in [(Monitor, {}), (RWLock, {}), (Semaphore, {}), (Queue, {}),
                          (LockSet, {"count": 1}),
                          (Queue, {"data_size": 0, "count": 32, "message_size": size // 32})]:
        before = shared_kib()
        obj = kind(populate=True, **{"data_size": size} | options)
        assert shared_kib() - before > size // 2048
        obj.close()


def test_a_descriptor_becomes_an_object_of_its_own_kind():
    queue, table = Queue(), LockSet(count=3)
    Queue.from_fd(queue.fileno()).put(b"job")
    equal((queue.get(0), len(LockSet.from_fd(table.fileno()))), (b"job", 3))
    with raises(TypeError, "a queue, not a monitor"):
        Monitor.from_fd(queue.fileno())


def test_unlink_can_spare_an_object_that_is_open():
    lock = Monitor("spare", create=True)
    with raises(OSError, "in use"):
        unlink("spare", if_idle=True)
    lock.close()
    unlink("spare", if_idle=True)
    assert not os.path.exists("/dev/monsync/spare")


def test_a_lock_can_be_downgraded_and_upgraded():
    for lock, index in (RWLock(), ()), (LockSet(count=2), (1,)):
        with lock.write(*index):
            lock.downgrade(*index)
            equal(lock.inspect().holders[0].op, "read")
            assert lock.try_upgrade(*index)
            equal(lock.inspect().holders[0].op, "write")
        equal(lock.inspect().holders, [])


def test_signal_leave_hands_the_monitor_over():
    def wait():
        with monitor:
            seen.append(monitor.wait(0))

    monitor, seen = Monitor(), []
    thread = in_thread(wait)
    await_waiters(monitor)
    monitor.acquire()
    monitor.signal_leave(0)
    with monitor:
        equal(seen, [True])
    thread.join()


run(globals())
