# SPDX-License-Identifier: MIT
"""A local manager's objects under kills. python_cpython has the standard behaviour."""
import multiprocessing.managers
import signal

from helpers import die
from support.tap import equal, eventually, raises, run

import monsync
from monsync import OwnerDied

monsync.install()
ctx = multiprocessing.get_context("fork")


def with_manager(case):
    def run_case():
        with ctx.Manager() as manager:
            case(manager)
    return run_case


def start(function):
    """A bare fork would share this process's connection to the server."""
    child = ctx.Process(target=function)
    child.start()
    return child


def status_of(child):
    child.join()
    return child.exitcode


def kill(child):
    child.kill()
    equal(status_of(child), -signal.SIGKILL)


def be_killed_in(hold, work=int):
    def victim():
        with hold:
            work()
            die()
    equal(status_of(start(victim)), -signal.SIGKILL)


def start_blocked(call):
    """Returns once the child sleeps, in read(2), for the answer to a call that it has sent."""
    def is_blocked():
        with open(f"/proc/{child.pid}/stat") as file:
            return has_begun.value and file.read().rpartition(")")[2].split()[0] == "S"

    def announce_and_call():
        str(getattr(call, "__self__"))  # which connects to the server
        has_begun.value = 1
        call()

    has_begun = ctx.RawValue("i")
    child = start(announce_and_call)
    eventually(is_blocked)
    return child


@with_manager
def test_a_dead_owner_raises_until_there_is_a_repair(manager):
    for lock in (manager.Lock(), manager.RLock(), manager.Condition()):
        be_killed_in(lock)
        for take in (lock.acquire, lock.__enter__):
            with raises(OwnerDied, "--keep-going"):
                take()
        repaired = []
        lock.repair = repaired.append
        for _ in range(2):
            with lock:
                equal(repaired, [lock])


def test_the_contexts_repair_reaches_a_managers_lock():
    with monsync.get_context("fork", repair=lambda _: None).Manager() as manager:
        lock = manager.Lock()
        be_killed_in(lock)
        assert lock.acquire()


@with_manager
def test_a_killed_waiter_takes_nothing_with_it(manager):
    lock, sem, channel = manager.Lock(), manager.Semaphore(0), manager.Queue()
    event = manager.Event()
    lock.acquire()
    for wait, wake, result in [(lock.acquire, lock.release, True), (sem.acquire, sem.release, True),
                               (channel.get, lambda: channel.put("next"), "next"),
                               (event.wait, event.set, True)]:
        kill(start_blocked(wait))
        wake()
        equal(wait(), result)


@with_manager
def test_a_killed_waiter_takes_no_notification_with_it(manager):
    def wait():
        with condition:
            count.value += 1
            assert condition.wait()

    condition, count, children = manager.Condition(), ctx.RawValue("i"), []
    for _ in range(2):
        children.append(start(wait))
        eventually(lambda: count.value == len(children))
    with condition:
        kill(children[0])
        condition.notify()
    equal(status_of(children[1]), 0)


@with_manager
def test_only_the_token_of_a_with_block_comes_back(manager):
    for sem in (manager.Semaphore(2), manager.BoundedSemaphore(2)):
        be_killed_in(sem, sem.acquire)
        equal([sem.acquire(), sem.acquire(False)], [True, False])


@with_manager
def test_join_tells_of_a_task_that_died_with_its_worker(manager):
    channel = manager.Queue()
    channel.put(1)
    equal(status_of(start(lambda: (channel.get(), die()))), -signal.SIGKILL)
    with raises(OwnerDied, "1 task(s)"):
        channel.join()
    channel.task_done()
    channel.join()


def test_a_manager_on_a_network_keeps_the_standard_objects():
    server = multiprocessing.managers.SyncManager(("127.0.0.1", 0))
    with server:
        lock = server.Lock()
        assert type(lock) is multiprocessing.managers.AcquirerProxy and "_thread.lock" in str(lock)
        assert lock.acquire()


if __name__ == "__main__":
    run(globals())
