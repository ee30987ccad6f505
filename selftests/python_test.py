# SPDX-License-Identifier: MIT
"""The Python module."""
import errno
import multiprocessing
import os
import signal
import threading
from contextlib import ExitStack

from support.tap import equal, eventually, raises, run

from monsync import Monitor, OwnerDied, RWLock, Semaphore, unlink


def count(obj, what):
    with open(f"/proc/self/fdinfo/{obj.fileno()}") as info:
        return int(info.read().split(f"monsync-{what}:")[1].split()[0])


def in_thread(function, *args):
    thread = threading.Thread(target=function, args=args, daemon=True)
    thread.start()
    return thread


def once_waiting(obj, action, waiters=1):
    return in_thread(lambda: (eventually(lambda: count(obj, "waiters") == waiters), action()))


def die_holding(hold):
    """A thread that ends is a dead owner too."""
    in_thread(hold.__enter__).join()


def interrupt(signo=signal.SIGINT):
    signal.pthread_kill(threading.main_thread().ident, signo)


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
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for turn in range(200):
        obj, hold = [(monitor, monitor), (lock, lock.read()), (sem, sem)][turn % 3]
        try:
            signal.setitimer(signal.ITIMER_REAL, 0.0005 + turn * 0.000005)
            while True:
                with hold:
                    pass
        except KeyboardInterrupt:
            equal(count(obj, "holders"), 0)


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


if __name__ == "__main__":
    run(globals())
