# SPDX-License-Identifier: MIT
"""The Python package's monitors, semaphores and rwlocks."""
import errno
import multiprocessing
import os
import pickle
import signal
import warnings
from contextlib import ExitStack

from helpers import descriptors, in_thread, interrupt, interrupt_at_any_moment, status_of
from support.tap import equal, eventually, raises, run

from monsync import Monitor, OwnerDied, RWLock, Semaphore, all_of, unlink


def count(obj, what):
    with open(f"/proc/self/fdinfo/{obj.fileno()}") as info:
        return int(info.read().split(f"monsync-{what}:")[1].split()[0])


def once_waiting(obj, action, waiters=1):
    return in_thread(lambda: (eventually(lambda: count(obj, "waiters") == waiters), action()))


def die_holding(hold):
    """A thread that ends is a dead owner too."""
    in_thread(hold.__enter__).join()


def signal_to(monitor, cond):
    with monitor:
        monitor.data[0] = 1
        monitor.signal(cond)


def test_with_holds_and_releases_even_on_an_exception():
    monitor, lock, sem = Monitor(), RWLock(), Semaphore(value=2)
    for obj, hold in [(monitor, monitor), (monitor, monitor.enter(1)), (lock, lock.read()),
                      (lock, lock.write()), (sem, sem), (sem, sem.borrow(2))]:
        with raises(KeyError), hold:
            equal(count(obj, "holders"), 1)
            raise KeyError
        with ExitStack() as stack:
            stack.enter_context(hold)
        equal((count(obj, "holders"), count(obj, "deaths")), (0, 0))


def test_names_and_options_reach_the_module():
    sem = Semaphore("python", create=True, value=1, max=2, mode=0o640, data_size=3, fifo=True)
    try:
        sem.data[2] = 7
        equal(bytes(Semaphore("python", fifo=True).data), b"\0\0\7")
        equal(os.stat("/dev/monsync/python").st_mode & 0o777, 0o640)
        with raises(FileExistsError):
            Semaphore("python", create=True, exclusive=True)
        with raises(OSError, "another kind"):
            Monitor("python")
        with raises(OSError, "maximum"):
            sem.up(2)
    finally:
        unlink("python")
    RWLock("python", create=True, temporary=True).close()
    with raises(FileNotFoundError, "python"):
        RWLock("python")


def test_bad_arguments_are_refused_not_truncated():
    for call in [lambda: Semaphore(value=2**32 + 1), lambda: Semaphore().up(-1),
                 lambda: Monitor("a\0b"), lambda: Monitor().signal(2**32),
                 lambda: Semaphore().down(timeout=float("nan"))]:
        with raises(ValueError):
            call()
    with raises(PermissionError):
        Monitor().wait(0)
    with raises(PermissionError):
        Monitor().__exit__(None, None, None)


def test_a_view_of_the_data_outlives_close():
    monitor = Monitor(data_size=1)
    view = monitor.data
    monitor.close()
    view[0] = 1
    equal(view[0], 1)
    with raises(ValueError, "closed"), monitor:
        pass


def test_timeouts_are_in_seconds():
    sem, monitor = Semaphore(), Monitor()
    for timeout in (0, -1, 0.01):
        with raises(TimeoutError):
            sem.down(timeout=timeout)
        with raises(TimeoutError), sem.borrow(timeout=timeout):
            pass
        with monitor:
            equal(monitor.wait(0, timeout), False)
            equal(monitor.wait_for(0, list, timeout), [])
    for timeout in (100, float("inf")):
        once_waiting(sem, sem.up)
        sem.down(timeout=timeout)
    equal(count(sem, "value"), 0)


def test_wait_for_returns_the_predicates_value():
    for hoare in (False, True):
        monitor = Monitor(data_size=1, hoare=hoare)
        with monitor:
            in_thread(signal_to, monitor, 5)
            equal(monitor.wait_for(5, lambda: monitor.data[0]), 1)


def test_a_dead_owner_raises_until_it_is_repaired():
    monitor, lock = Monitor(), RWLock()
    for obj, killed, hold in [(monitor, monitor, monitor.enter), (lock, lock.write(), lock.write),
                              (lock, lock.write(), lock.read)]:
        obj.repair = None
        die_holding(killed)
        with raises(OwnerDied), hold():
            raise AssertionError("the block ran")
        obj.repair = lambda _: 1 / 0
        with raises(ZeroDivisionError), hold():
            raise AssertionError("the block ran")
        equal((count(obj, "holders"), count(obj, "consistent")), (0, 0))
        repaired = []
        obj.repair = repaired.append
        with hold():
            equal((repaired, count(obj, "holders"), count(obj, "consistent")), ([obj], 1, 1))
        equal(count(obj, "holders"), 0)


def test_a_death_during_a_wait_raises_inside_the_monitor():
    monitor = Monitor()
    with monitor:
        in_thread(monitor.__enter__)
        with raises(OwnerDied):
            monitor.wait_for(0, bool)
        equal(count(monitor, "holders"), 1)
    equal(count(monitor, "holders"), 0)


def test_a_death_during_a_hoare_signal_is_repaired():
    repaired = []
    monitor = Monitor(hoare=True, repair=repaired.append)
    in_thread(lambda: monitor.__enter__().wait(0))
    eventually(lambda: count(monitor, "waiters"))
    with monitor:
        monitor.signal(0)
        equal((repaired, count(monitor, "consistent")), ([monitor], 1))


def test_ctrl_c_ends_an_acquisition_and_another_handler_does_not():
    sem = Semaphore()
    once_waiting(sem, interrupt)
    with raises(KeyboardInterrupt), sem:
        raise AssertionError("the block ran")
    signal.signal(signal.SIGUSR1, lambda *_: once_waiting(sem, sem.up))
    once_waiting(sem, lambda: interrupt(signal.SIGUSR1))
    sem.down()
    equal((count(sem, "value"), count(sem, "waiters")), (0, 0))


def test_ctrl_c_in_a_wait_comes_inside_the_monitor():
    monitor = Monitor()
    with monitor:
        once_waiting(monitor, interrupt)
        with raises(KeyboardInterrupt):
            monitor.wait_for(0, bool)
        equal((count(monitor, "holders"), count(monitor, "waiters")), (1, 0))


def test_an_interrupted_waiter_passes_its_signal_on():
    monitor = Monitor()

    def signal_and_interrupt():
        with monitor:
            monitor.signal(0)
            count(monitor, "waiters")  # The module delivers a posted signal before it answers.
            interrupt()

    def wait_second():
        with monitor:
            in_thread(signal_and_interrupt)
            monitor.wait(0)

    with raises(KeyboardInterrupt), monitor:
        second = in_thread(wait_second)
        monitor.wait(0)
    second.join()


def test_ctrl_c_at_any_moment_leaks_no_hold():
    monitor, lock, sem = Monitor(), RWLock(), Semaphore(value=1)
    interrupt_at_any_moment((monitor, monitor), (lock, lock.read()), (sem, sem))


def be_killed_inside(monitor, sem):
    with sem, monitor:
        assert not os.get_inheritable(monitor.fileno())
        monitor.data[0] = 1
        os.kill(os.getpid(), signal.SIGKILL)


def roll_back(monitor):
    monitor.data[1], monitor.data[0] = monitor.data[0], 0


def test_multiprocessing_shares_objects_under_fork_and_spawn():
    for method in ("fork", "spawn"):
        monitor, sem = Monitor(data_size=2, repair=roll_back), Semaphore(value=1)
        child = multiprocessing.get_context(method).Process(target=be_killed_inside,
                                                            args=(monitor, sem))
        with monitor:
            child.start()
            eventually(lambda: count(monitor, "waiters"))
        child.join()
        equal(child.exitcode, -signal.SIGKILL)
        with sem.borrow(timeout=0), monitor:
            equal(bytes(monitor.data), b"\0\1")


def test_errors_carry_their_errno():
    monitor = Monitor()
    with monitor:
        try:
            with monitor:
                raise AssertionError("entered twice")
        except OSError as error:
            equal(error.errno, errno.EDEADLK)


def test_acquire_and_release_work_without_a_block():
    monitor, sem = Monitor(), Semaphore(value=1)
    equal((monitor.acquire(), sem.acquire(timeout=1), sem.acquire(False)), (True, True, False))
    equal((count(monitor, "holders"), count(sem, "holders")), (1, 1))
    monitor.release()
    sem.release()
    equal((count(monitor, "holders"), count(sem, "value")), (0, 1))
    with raises(PermissionError):
        sem.release()


def test_close_inside_a_block_waits_for_its_end():
    monitor = Monitor("python", create=True, temporary=True)
    with monitor:
        monitor.close()
        assert os.path.exists("/dev/monsync/python")
    with raises(FileNotFoundError):
        Monitor("python")


def test_a_hold_that_is_never_entered_warns():
    monitor, sem = Monitor(), Semaphore(value=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        monitor.enter()
        sem.borrow()
        all_of(monitor, sem.borrow())
        with monitor.enter(), sem.borrow():
            pass
        sem.down()
    equal([(warning.category, warning.filename) for warning in caught],
          [(RuntimeWarning, __file__)] * 3)


def test_a_repair_that_returns_false_has_failed():
    monitor = Monitor(repair=lambda _: False)
    die_holding(monitor)
    with raises(OwnerDied, "returned False"), monitor:
        raise AssertionError("the block ran")
    equal((count(monitor, "holders"), count(monitor, "consistent")), (0, 0))


def test_a_child_forked_in_a_block_leaves_it_quietly():
    monitor, lock, sem, pid = Monitor(), RWLock(), Semaphore(value=1), None
    status = 1
    try:
        with monitor, lock.write(), sem:
            if pid := os.fork():
                equal(status_of(pid), 0)
                equal([count(obj, "holders") for obj in (monitor, lock, sem)], [1, 1, 1])
        status = 0
    finally:
        if pid == 0:
            os._exit(status)


def test_reduce_removes_borrowed_tokens_as_they_come_back():
    sem = Semaphore(value=3)
    with sem:
        sem.reduce(3)
        equal((sem.get_value(), sem.inspect().owed), (0, 1))
        with raises(OSError, "fewer"):
            sem.reduce()
    equal((sem.get_value(), sem.inspect().owed), (0, 0))


def test_a_number_for_a_name_is_explained():
    with raises(TypeError, "Semaphore(value=4)"):
        Semaphore(4)
    with raises(TypeError, "must be a str"):
        Monitor(4)


def test_a_pickle_that_is_never_loaded_keeps_nothing_open():
    monitor = Monitor(data_size=1)
    monitor.data[0] = 7
    equal(pickle.loads(pickle.dumps(monitor)).data[0], 7)
    before = descriptors()
    pickles = [pickle.dumps(obj) for obj in (monitor, Monitor()) for _ in range(10)]
    assert descriptors() <= before
    with raises(OSError, "no longer has it open"):
        pickle.loads(pickles[-1])


def test_an_object_that_was_sent_or_has_a_name_outlives_its_sender():
    here, there = multiprocessing.Pipe()
    here.send(Semaphore(value=3))
    equal(count(there.recv(), "value"), 3)
    pickled = pickle.dumps(Semaphore("python", create=True, value=4))
    equal(count(pickle.loads(pickled), "value"), 4)
    unlink("python")


if __name__ == "__main__":
    run(globals())
