"""What the bulk-only transport and SCSI ask of a drive. Each takes a computer that sees its medium.

They run on the unix port against a stand-in, and on Pico firmware in the emulator.
"""

import struct

from lean_tools.emulation.computer import FAILED, IN, PASSED, PHASE_ERROR

OUT = 0
READY = bytes(6)
READ = b"\x28\0\0\0\0\0\0\0\x02\0"  # Two sectors.
WRITE = b"\x2a" + READ[1:]
INQUIRY = b"\x12\0\0\0\x24\0"


def the_thirteen_cases(computer):
    cases = (
        (READY, 0, OUT, PASSED, 0),
        (READ, 0, IN, PHASE_ERROR, 0),
        (WRITE, 0, OUT, FAILED, 0),
        (READY, 512, IN, PASSED, 0),
        (READ, 1536, IN, PASSED, 1024),
        (READ, 1024, IN, PASSED, 1024),
        (READ, 512, IN, PHASE_ERROR, 512),
        (WRITE, 1024, IN, FAILED, 0),
        (READY, 512, OUT, PASSED, 0),
        (READ, 1024, OUT, PHASE_ERROR, 0),
        (WRITE, 1536, OUT, FAILED, 0),
        (WRITE, 1024, OUT, FAILED, 0),
        (WRITE, 512, OUT, FAILED, 0),
        (INQUIRY, 255, IN, PASSED, 36),  # The fifth and the seventh again, with short packets.
        (READ, 100, IN, PHASE_ERROR, 100),
    )
    start = computer.read(0, 2)
    for number, (command, length, flags, status, count) in enumerate(cases, 1):
        found, data = computer.command(command, length, flags)
        assert (found, len(data)) == (status, count), (number, found, len(data))
        if status == PHASE_ERROR:
            computer.recover()
        assert computer.read(0, 2) == start, number


def a_wrapper_that_is_not_valid_stalls_both_ways_until_a_reset(computer):
    good = struct.pack("<4sIIBBB16s", b"USBC", 1, 0, 0, 0, 6, b"")
    for wrapper in (good[:30], good + b"\0", b"USBX" + good[4:]):
        computer.bus.send(computer.sends_to, wrapper)
        for _ in range(2):
            assert computer.bus.receive(computer.receives_from, 13) == (b"", True)
            assert not computer.begin(READY, 0)
            computer.clear_halt(computer.receives_from)
            computer.clear_halt(computer.sends_to)
        computer.recover()
        assert computer.command(READY)[0] == PASSED


def class_requests(computer):
    assert computer.request(0xA1, 0xFE, 0, computer.interface, 1) == b"\0"
    assert computer.request(0xA1, 0xFE, 1, computer.interface, 1) is None
    assert computer.request(0x21, 0xFF, 1, computer.interface) is None
    computer.recover()
    assert computer.command(READY)[0] == PASSED


def what_each_system_asks(computer):
    sectors = computer.await_medium()
    answers = (
        (INQUIRY[:4] + b"\x05\0", 5, b"\0\x80\x04\x02\x1f"),
        (b"\x1a\0\x3f\0\xc0\0", 192, b"\x03\0\x80\0"),
        (b"\x5a\0\x3f\0\0\0\0\0\x08\0", 8, b"\0\x06\0\x80\0\0\0\0"),
        (b"\x23\0\0\0\0\0\0\0\xfc\0", 252, struct.pack(">III", 8, sectors, 0x02000200)),
        (b"\x1e\0\0\0\x01\0", 0, b""),
        (b"\x1b\0\0\0\x01\0", 0, b""),
        (b"\x35" + bytes(9), 0, b""),
        (b"\x2f" + READ[1:], 0, b""),
        (b"\x28" + bytes(9), 0, b""),
    )
    for command, length, answer in answers:
        assert computer.command(command, length) == (PASSED, answer), command


def each_refusal_says_why(computer):
    past_the_end = struct.pack(">BxIxHx", 0x28, computer.await_medium() - 1, 2)
    refusals = (
        ((WRITE, 1024, OUT), "072700"),
        ((past_the_end, 1024), "052100"),
        ((b"\x12\x01\x80\0\xff\0", 255), "052400"),
        ((b"\xa1" + bytes(11), 512), "052000"),
        ((READY, 0, IN, 1), "052500"),
    )
    for arguments, sense in refusals:
        assert computer.command(*arguments) == (FAILED, b"")
        assert (computer.sense(), computer.sense()) == (sense, "000000"), arguments


RULES = (
    the_thirteen_cases,
    a_wrapper_that_is_not_valid_stalls_both_ways_until_a_reset,
    class_requests,
    what_each_system_asks,
    each_refusal_says_why,
)
