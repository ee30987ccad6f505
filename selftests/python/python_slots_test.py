# SPDX-License-Identifier: MIT
"""The Python package's queues with slots."""
import asyncio
import contextlib
import ctypes
import os
import pickle
import signal

from helpers import await_waiters, be_killed_in, in_child, in_thread, interrupt, status_of, waiters
from support.tap import equal, raises, run

from monsync import EndOfStream, Queue


def new_queue(*messages, count=4):
    queue = Queue("python", create=True, temporary=True, count=count, message_size=16)
    for message in messages:
        queue.put(message)
    return queue


def test_a_message_is_made_and_used_in_place():
    queue = new_queue()
    with queue.reserve() as slot:
        equal(len(slot.data), 16)
        (ctypes.c_int32 * 4).from_buffer(slot.data)[:] = [1, 2, 3, 4]
        slot.size = 8
    with pickle.loads(pickle.dumps(queue)).take() as message:
        equal((message.data.cast("i").tolist(), message.deliveries), ([1, 2], 1))
        equal(queue.slots(), (4, 16, 0, False, [(0, os.getpid(), 1)]))
    with raises(ValueError, "released"):
        message.data[0]
    with raises(RuntimeError, "one `with` block"), message:
        pass
    with raises(TimeoutError), queue.take(0.01):
        pass


def test_a_reserved_slot_has_no_bytes_of_an_earlier_message():
    queue = new_queue(count=1)
    for size, expected in [(None, b"new".ljust(16, b"\0")), (5, b"new\0\0")]:
        queue.put(b"an older message")
        queue.get()
        with queue.reserve(size=size) as slot:
            slot.data[:3] = b"new"
        equal(queue.get(0), expected)
    with raises(OSError, "too long"), queue.reserve(size=3) as slot:
        slot.size = 16
    with raises(OSError, "too long"), queue.reserve(size=17):
        pass
    equal(queue.usage().used, 0)


def test_only_a_consumer_gets_end_of_stream():
    queue = new_queue()
    queue.shutdown()
    for consume in queue.get, lambda: queue.take().__enter__():
        with raises(EndOfStream, "Errno 32"):
            consume()
    with raises(BrokenPipeError), contextlib.suppress(EndOfStream), queue.reserve():
        pass


def test_a_message_that_is_put_back_is_first_again():
    queue = new_queue(b"first", b"second")
    with queue.take() as message:
        message.put_back()
    with queue.take() as message:
        equal((bytes(message.data), message.deliveries), (b"first", 1))


def test_an_exception_sends_nothing_and_returns_a_message():
    queue = new_queue(b"first", b"second")
    for scope in (queue.reserve, queue.take):
        with raises(KeyError), scope():
            raise KeyError
    with raises(OSError, "too long"), queue.reserve() as slot:
        slot.size = 17
    with queue.take() as message:
        message.cancel()
    equal([queue.get(0), queue.get(0), queue.usage().used], [b"first", b"second", 0])


def test_the_message_of_a_killed_consumer_comes_again():
    queue = new_queue(b"first", b"second")
    be_killed_in(queue.take())
    with queue.take() as message:
        equal((bytes(message.data), message.deliveries), (b"first", 2))


def test_a_child_that_leaves_the_block_finishes_nothing():
    queue = new_queue(b"job")
    with queue.take() as message:
        equal(status_of(in_child(lambda: message.__exit__(None, None, None))), 0)
        equal(len(queue.slots().in_hand), 1)


def test_the_end_of_the_stream_is_a_broken_pipe():
    queue = new_queue(b"last")
    queue.shutdown()
    with raises(BrokenPipeError):
        queue.put(b"late")
    equal(queue.get(), b"last")
    with raises(BrokenPipeError), queue.take():
        pass


def test_a_byte_queue_has_no_slots():
    for call in (Queue.take, Queue.reserve, Queue.shutdown, Queue.slots):
        with raises(ValueError, "no slots"):
            call(Queue())


def test_a_view_that_is_kept_keeps_the_memory():
    queue = Queue(count=1, message_size=16)
    with queue.reserve() as slot:
        kept = (ctypes.c_char * 16).from_buffer(slot.data)
    queue.close()
    del queue, slot
    kept[0] = b"x"
    equal(kept.value, b"x")


def test_ctrl_c_at_any_moment_leaves_nothing_in_hand():
    queue = new_queue()
    in_thread(lambda: (await_waiters(queue), interrupt()))
    with raises(KeyboardInterrupt), queue.take():
        pass
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for turn in range(200):
        with raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.002 + turn * 0.000005)
            while True:
                if not queue.usage().messages:
                    with queue.reserve():
                        pass
                with queue.take():
                    pass
        equal(queue.slots().in_hand, [])


def test_tasks_wait_for_messages_and_room_and_a_cancelled_one_loses_nothing():
    async def consume():
        async with queue.take() as message:
            return message.data[0]

    async def produce():
        for number in range(10):
            async with queue.reserve() as slot:
                slot.data[0] = number

    async def main():
        cancelled = asyncio.create_task(consume())
        while not waiters(queue):
            await asyncio.sleep(0)
        producer = asyncio.create_task(produce())
        cancelled.cancel()
        equal([await consume() for _ in range(10)], list(range(10)))
        await producer
        with raises(TimeoutError):
            async with queue.take(0.01):
                pass
        last = asyncio.create_task(consume())
        asyncio.get_running_loop().call_soon(queue.shutdown)
        with raises(BrokenPipeError):
            await last

    queue = new_queue(count=1)
    asyncio.run(main())


def test_an_idle_task_waits_for_the_job_of_another_and_a_busy_one_does_not():
    async def work():
        with raises(BrokenPipeError):
            await queue.get_async()
        with raises(BrokenPipeError):
            queue.get(0)
        idle = asyncio.create_task(queue.get_async())
        while not waiters(queue):
            await asyncio.sleep(0)
            assert not idle.done()
        return idle

    async def main(blocking):
        if blocking:
            with queue.take():
                idle = await work()
        else:
            async with queue.take():
                idle = await work()
        with raises(BrokenPipeError):
            await idle

    for blocking in False, True:
        queue = Queue(count=1, message_size=1)
        queue.put(b"x")
        queue.shutdown()
        asyncio.run(main(blocking))


run(globals())
