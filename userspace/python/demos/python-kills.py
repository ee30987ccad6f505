# SPDX-License-Identifier: MIT
"""The same kills, against multiprocessing and against monsync.get_context().

Each scene kills a worker, and then does what a program would do next. It runs in a process
group of its own, which is ended if the scene hangs.
"""
from __future__ import annotations

import argparse
import multiprocessing
import multiprocessing.pool
import os
import signal
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Callable, Iterator

import monsync

Scene = Callable[[Any], Iterator[str]]
KILLED = "killed"


def is_asleep(pid: int) -> bool:
    return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("S")


def kill_asleep(worker: Any) -> None:
    """It has only one place to sleep: the call that the scene is about."""
    while not is_asleep(worker.pid):
        time.sleep(0.01)
    worker.kill()
    worker.join()


def kill_in(ctx: Any, work: Callable[[], object]) -> None:
    worker = ctx.Process(target=work)
    worker.start()
    kill_asleep(worker)


def holding_a_lock(ctx: Any) -> Iterator[str]:
    lock = ctx.Lock()
    kill_in(ctx, lambda: lock.acquire() and signal.sigwait([]))
    yield KILLED
    with lock:
        yield "got the lock"


def in_queue_get(ctx: Any) -> Iterator[str]:
    queue = ctx.Queue()
    kill_in(ctx, queue.get)
    yield KILLED
    queue.put("the next item")
    yield f"got {queue.get()}"


def in_condition_wait(ctx: Any) -> Iterator[str]:
    condition = ctx.Condition()
    kill_in(ctx, lambda: condition.acquire() and condition.wait())
    yield KILLED
    with condition:
        condition.notify_all()
    yield "notified the others"


def in_event_wait(ctx: Any) -> Iterator[str]:
    event = ctx.Event()
    kill_in(ctx, event.wait)
    yield KILLED
    event.set()
    yield "set the event"


def idle_in_a_pool(ctx: Any) -> Iterator[str]:
    pool = ctx.Pool(1)
    pool.apply(int)
    kill_asleep(*ctx.active_children())
    yield KILLED
    yield f"map() gave {pool.map(abs, [-1, -2, -3])}"


def busy_in_a_pool(ctx: Any) -> Iterator[str]:
    pool = ctx.Pool(1)
    result = pool.apply_async(signal.raise_signal, [signal.SIGKILL])
    yield KILLED
    yield f"apply() gave {result.get()}"


SCENES: dict[str, Scene] = {
    "holding a Lock": holding_a_lock,
    "in Queue.get()": in_queue_get,
    "in Condition.wait()": in_condition_wait,
    "in Event.wait()": in_event_wait,
    "idle in a Pool": idle_in_a_pool,
    "busy in a Pool": busy_in_a_pool,
}


def act(scene: Scene, ctx: Any, audience: Connection) -> None:
    os.setpgrp()
    try:
        for line in scene(ctx):
            audience.send(line)
    except monsync.OwnerDied:
        audience.send("raised OwnerDied")
    except Exception as error:
        sys.excepthook(type(error), error, error.__traceback__)
    finally:
        os._exit(0)


def watch(ctx: Any, patience: float | None) -> list[str]:
    """Plays every scene at once, and gives what each did after its kill."""
    shows = []
    for scene in SCENES.values():
        ours, theirs = multiprocessing.Pipe(duplex=False)
        actor = os.fork()
        if not actor:
            act(scene, ctx, theirs)
        os.setpgid(actor, actor)
        theirs.close()
        shows.append((actor, ours))
    try:
        for _, pipe in shows:
            pipe.recv()
        if patience is not None:
            time.sleep(patience)
        return [pipe.recv() if patience is None or pipe.poll() else "HANGS" for _, pipe in shows]
    finally:
        for actor, _ in shows:
            os.killpg(actor, signal.SIGKILL)
            os.waitpid(actor, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patience", type=float, default=3, metavar="SECONDS",
                        help="after which a scene is said to hang")
    patience = parser.parse_args().patience
    try:
        monsync.Monitor()
    except OSError as error:
        sys.exit(f"python-kills: {error.strerror}")
    standard = watch(multiprocessing.get_context("fork"), patience)
    ours = watch(monsync.get_context("fork"), None)
    for row in [("A worker is killed", "multiprocessing", "monsync"), *zip(SCENES, standard, ours)]:
        print("{:22}{:18}{}".format(*row))


if __name__ == "__main__":
    main()
