# SPDX-License-Identifier: MIT
"""In Python, no change to an object with an undo log is torn without anybody being told."""
import asyncio
import contextlib

from helpers import await_waiters, be_killed_in, in_thread
from support.tap import equal, raises, run

from monsync import LockSet, Monitor, OwnerDied, RWLock


def after_a_kill(monitor, hold, work):
    be_killed_in(hold, work)
    with monitor:
        return bytes(monitor.data)


def test_data_is_read_only_except_in_a_repair():
    def repair(obj):
        obj.data[0] = 9
        obj.save()[1] = 9

    for kind in Monitor, RWLock:
        obj = kind(data_size=2, undo_size=2, repair=repair)
        obj.unlogged_data[0] = 1
        with raises(TypeError, "read-only"), obj.change():
            obj.data[0] = 2
        be_killed_in(obj.change())
        with obj.change():
            equal((bytes(obj.data), obj.data.readonly), (b"\t\t", True))
        assert not kind(data_size=1).data.readonly


def test_a_save_that_did_not_fit_is_reported_after_a_kill():
    def overflow(data):
        with raises(OSError, "undo log is full"):
            monitor.save()

    monitor = Monitor("ledger", create=True, temporary=True, data_size=64, undo_size=8)
    be_killed_in(monitor.change(0, 8), overflow)
    with raises(OwnerDied, "ledger: an owner died, and the undo log is incomplete"), monitor:
        pass


def test_a_change_is_still_covered_after_a_commit_inside_it():
    def inner_change_that_fails():
        with contextlib.suppress(KeyError), monitor.change(1, 1):
            raise KeyError

    def hoare_signal():
        def wait():
            with monitor:
                monitor.wait(0)
        in_thread(wait)
        while not any(waiter.state == "condition" for waiter in monitor.inspect().waiters):
            monitor.wait(1, 0.01)
        monitor.signal(0)

    def work(data):
        commit()
        data[0] = 1
        monitor.save(0, 1)[0] = 2

    for commit in (lambda: monitor.wait(0, 0.001), lambda: monitor.rollback(),
                   inner_change_that_fails, hoare_signal):
        monitor = Monitor(data_size=2, undo_size=18, recursive=True, hoare=True)
        equal(after_a_kill(monitor, monitor.change(0, 1), work), b"\0\0")


def test_a_change_that_an_inner_one_has_undone_does_not_commit_its_rest():
    monitor = Monitor(data_size=2, undo_size=64, recursive=True)
    with raises(RuntimeError, "rolled this one back"), monitor.change() as data:
        data[0] = 1
        with contextlib.suppress(KeyError), monitor.change():
            raise KeyError
        data[1] = 1
    equal((bytes(monitor.data), monitor.inspect().holders), (b"\0\0", []))


def test_an_exception_rolls_back_a_reader_that_has_upgraded():
    lock = RWLock(data_size=1, undo_size=1)
    with raises(KeyError), lock.read():
        assert lock.try_upgrade()
        lock.save()[0] = 1
        raise KeyError
    equal(lock.data[0], 0)


def test_a_wait_whose_repair_fails_leaves_the_log_usable():
    def die_inside():
        await_waiters(monitor)
        be_killed_in(monitor.change(), lambda data: data.__setitem__(0, 1))

    monitor = Monitor(data_size=1, undo_size=1, repair=lambda _: False)
    with raises(OwnerDied), monitor.change():
        thread = in_thread(die_inside)
        monitor.wait(0)
    thread.join()
    monitor.repair = None
    with monitor:
        equal(monitor.data[0], 0)


def test_each_waiting_thread_keeps_its_own_change():
    def change_after_a_wait(index):
        with contextlib.suppress(KeyError), monitor.change(index, 1) as data:
            monitor.wait(index)
            data[0] = 1
            raise KeyError

    monitor = Monitor(data_size=2, undo_size=1)
    threads = [in_thread(change_after_a_wait, index) for index in range(2)]
    for index, thread in enumerate(threads):
        while thread.is_alive():
            with monitor:
                monitor.signal(index)
    await_waiters(monitor, 0)
    equal(bytes(monitor.data), b"\0\0")


def test_a_task_keeps_its_change_across_a_wait():
    async def main():
        with raises(KeyError):
            async with monitor.change() as data:
                await monitor.wait_async(0, 0.001)
                data[0] = 1
                raise KeyError
        with raises(KeyError):
            async with monitor:
                monitor.save()[0] = 2
                raise KeyError

    for recursive in False, True:
        monitor = Monitor(data_size=1, undo_size=1, recursive=recursive)
        asyncio.run(main())
        equal(monitor.data[0], 0)


def test_owner_died_names_the_object_and_the_way_on():
    table = LockSet("table", create=True, temporary=True, count=4)
    be_killed_in(table.write(3))
    for text in "table, lock 3", "`repair`":
        for hold in table.read, table.write:
            with raises(OwnerDied, text), hold(3):
                pass
    table.repair = lambda *_: None
    with table.read(3):
        equal(table.inconsistent(), [])


def test_each_lock_of_a_set_has_a_log():
    async def change_in_a_task():
        async with table.change(1, 1, 1) as entry:
            entry[0] = 8
            table.save(1, 2, 1)[0] = 8
            table.rollback(1)
            equal(bytes(table.data), b"\1\0\0")
            entry[0] = 9
            raise KeyError

    table = LockSet(count=2, data_size=3, undo_size=64)
    with table.change(0, 0, 1) as first:
        first[0] = 1
        with raises(KeyError), table.change(1, 1, 1) as second:
            second[0] = 2
            raise KeyError
    with raises(KeyError):
        asyncio.run(change_in_a_task())
    be_killed_in(table.change(0, 0, 1), lambda entry: entry.__setitem__(0, 3))
    with table.read(0):
        equal((bytes(table.data), table.data.readonly), (b"\1\0\0", True))
    with raises(PermissionError):
        table.save(0, 0, 1)
    with raises(IndexError):
        table.change(2, 0, 1)


run(globals())
