"""Callbacks, threads and a short heap, where small calls skip the lock. For the unix port."""

import _thread
import gc
import os
import time

import micropython
from harness import EBUSY, EIO, assert_sound, formatted, fresh, mount, raises, read, write

from support.workloads import blob


def interrupt(call, callback, skip):
    """Run `callback` at point number `skip` of those in `call` at which MicroPython may.

    Returns False if the call has fewer points.
    """
    left = [skip]

    def tick(_):
        left[0] -= 1
        if left[0] >= 0:
            micropython.schedule(tick, None)
        elif left[0] == -1:
            callback()

    micropython.schedule(tick, None)
    call()
    reached, left[0] = left[0] < 0, -1
    return reached


def test_a_callback_is_served_or_refused_at_once_wherever_it_comes():
    device = fresh()
    log = open("/sd/log", "ab")
    outcomes = []

    def callback():
        try:
            outcomes.append(log.write(b"<callback>"))
        except OSError as fault:
            outcomes.append(-fault.errno)

    def call():
        log.write(b"<main>")
        log.flush()
        log.write(b"<main>")

    calls, start = 1, time.ticks_ms()
    while interrupt(call, callback, calls - 1):
        calls += 1
    assert set(outcomes) == {10, -EBUSY} and len(outcomes) == calls - 1
    # Far more than all of this takes, and far less than if each refusal came after a wait.
    assert time.ticks_diff(time.ticks_ms(), start) < 200 * outcomes.count(-EBUSY)
    data = read("/sd/log")
    assert (data.count(b"<main>"), data.count(b"<callback>")) == (2 * calls, outcomes.count(10))
    assert len(data) == 12 * calls + 10 * outcomes.count(10)
    assert_sound(device)


def test_a_callback_that_writes_does_not_derail_a_reader():
    fresh()
    data = b"".join(b"line %d\n" % i for i in range(100))
    write("/sd/f", data)
    log = open("/sd/log", "ab")
    one = bytearray(1)

    def callback():
        try:
            log.seek(0)  # So that the write cannot take the short cut.
            log.write(b".")
        except OSError as fault:
            assert fault.errno == EBUSY

    def call():
        for _ in range(3):
            file.readinto(one)
            seen.append(bytes(one) + file.readline())

    skip = 0
    while True:
        seen = []
        with open("/sd/f", "rb") as file:
            if not interrupt(call, callback, skip):
                break
            assert b"".join(seen) + file.read() == data, skip
        skip += 1
    assert skip > 20 and read("/sd/log")


def test_threads_that_write_and_read_beside_each_other():
    device = fresh()
    log = open("/sd/log", "ab")
    finished = []

    def writer(tag):
        try:
            for i in range(1500):
                log.write(b"%s%05d\n" % (tag, i))
        finally:
            finished.append(tag)

    for tag in (b"a", b"b"):
        _thread.start_new_thread(writer, (tag,))
    lines = []
    with open("/sd/log", "rb") as file:
        while len(finished) < 2:
            lines += file.readlines()
            time.sleep_ms(1)
        lines += file.readlines()
    for tag in (b"a", b"b"):
        assert [line for line in lines if line.startswith(tag)] == [
            b"%s%05d\n" % (tag, i) for i in range(1500)
        ]
    assert_sound(device)


def test_a_read_that_finds_no_memory_undoes_nobodys_writes():
    fresh()
    write("/sd/f", blob(300, b"f"))
    log, file = open("/sd/log", "ab"), open("/sd/f", "rb")
    file.readinto(bytearray(2))
    log.write(b"unflushed")
    one = bytearray(1)
    for call in (file.read, file.readline):
        refused = False
        micropython.heap_lock()
        try:
            call()
        except MemoryError:
            refused = True
        finally:
            micropython.heap_unlock()
        assert refused and file.readinto(one) == 1
    log.close()
    assert read("/sd/log") == b"unflushed" and file.tell() == 4


class Bytewise:
    """A device that allocates nothing, and needs no kernel of ours for that."""

    def __init__(self, size):
        self.data = bytearray(size)

    def readblocks(self, sector, buf):
        for i in range(len(buf)):
            buf[i] = self.data[sector * 512 + i]

    def writeblocks(self, sector, buf):
        for i in range(len(buf)):
            self.data[sector * 512 + i] = buf[i]

    def ioctl(self, op, arg):
        return len(self.data) // 512 if op == 4 else None


def test_logging_with_the_heap_locked():
    """native.py has a longer form, but this one can run on the linked build too."""
    device = formatted(device=Bytewise(512 << 10))
    mount(device)
    log, row = open("/sd/log", "ab"), blob(700, b"r")
    log.write(row)  # The first row may allocate.
    log.flush()
    micropython.heap_lock()
    try:
        for turn in range(300):
            log.write(row)
            if turn % 30 < 15:
                log.flush()
    finally:
        micropython.heap_unlock()
    assert read("/sd/log") == row * 301
    assert_sound(device)


def test_starting_again_after_a_fault_takes_no_second_buffer():
    device = formatted()
    mount(device, buffer_size=1 << 20)
    device.writeblocks = lambda *_: -EIO
    with raises(EIO):
        os.mkdir("/sd/d")
    del device.writeblocks
    gc.collect()
    gc.disable()
    try:
        before = gc.mem_alloc()
        assert os.listdir("/sd") == []
        assert gc.mem_alloc() - before < 1 << 19
    finally:
        gc.enable()


def test_a_hard_interrupt_never_waits_for_the_latch():
    """Its heap is locked, and it may come where no branch is: here, while the latch is held."""
    mount(formatted())
    with open("/sd/log", "ab") as log:
        log.write(b"first")
        refused = None
        log._latch.acquire()
        micropython.heap_lock()
        try:
            log.write(b"from the handler")
        except OSError as fault:
            refused = fault.errno
        finally:
            micropython.heap_unlock()
            log._latch.release()
    assert refused == EBUSY and read("/sd/log") == b"first"
