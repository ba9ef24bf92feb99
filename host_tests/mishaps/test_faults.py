"""Errors and interruptions at every point, and cards that change under a mounted volume."""

import linecache
import sys

import pytest

from lean_mpy import LeanVfs
from lean_mpy.ext2 import Ext2Vfs
from lean_mpy.fsck import check
from lean_mpy.lany import LanyVfs
from lean_mpy.lean.space.summary import Summary
from lean_mpy.storage import disk
from lean_tools.sim import MemoryDevice
from support import judge, surgery, sweep, workloads
from support.model import Driver, breach, view
from support.tracing import traced

OPS = workloads.rewrites()[:-3] + [("remove", "/a")] + workloads.names()[:12]
OPS += workloads.attributes()[:8]
OPS += workloads.settings()[1:7] + [("open", 5, "/burst", "a")] + [("write", 5, bytes(900))] * 9


def blank():
    card = sweep.Card(256 << 10)
    LeanVfs.mkfs(card)
    return card


def promises():
    card = blank()
    driver = Driver(lambda: judge.mounted(card))
    return [(driver.run(op), driver.states)[1] for op in OPS]


def interrupted(card, fault, inject, expected, buffer_size):
    """Run until the fault, which must reach the caller. Returns whether it came."""
    driver = Driver(lambda: judge.mounted(card, buffer_size=buffer_size))
    for op, states in zip(OPS, expected):  # noqa: B007
        try:
            with inject:
                driver.call(op)
        except BaseException as caught:
            told = "undid unflushed writes" in str(caught) and caught.__context__ is fault
            assert caught is fault or told, (op[:2], caught)
            break
        assert not inject.fired, f"{op[:2]} swallowed the fault"
    else:
        return False
    at_cut = judge.recover(card.copy())
    assert not all(breach(at_cut, state) for state in states), op[:2]
    driver.fs.open("/later", "w").write("work goes on")
    try:
        driver.fs.umount()
    except OSError as loss:
        assert "undid unflushed writes" in str(loss)
    after = judge.oracle_view(judge.assert_plain_lean(card))
    assert after.pop("/later")[3] == b"work goes on"
    assert after.keys() >= {path for path in at_cut if all(path in state for state in states)}
    return True


class Countdown:
    fired = False

    def __init__(self, count, fault):
        self.count, self.fault = count, fault
        self.armed = False

    def tick(self):
        self.count -= self.armed
        if self.count < 0 and not self.fired:
            self.fired = True
            raise self.fault

    def __enter__(self):
        self.armed = True
        return self

    def __exit__(self, *_):
        self.armed = False


# A device's errno may look like a refusal. With the small buffer, steps must read.
@pytest.mark.parametrize(
    ("code", "buffer_size"), [(5, 10240), (5, 4096), (2, 4096), (28, 4096), (110, 4096)]
)
@pytest.mark.parametrize("method", ["readblocks", "writeblocks", "ioctl"])
@pytest.mark.thorough_after_first
def test_a_device_error_at_every_call(method, code, buffer_size):
    expected = promises()
    for count in range(10_000):
        card, fault = blank(), OSError(code, "injected")
        countdown = Countdown(count, fault)
        real = getattr(card, method)

        def failing(*args, real=real, countdown=countdown):
            # Some reads are tried again, which is not swallowing an error.
            again = sys._getframe(2).f_code.co_name == "read_if_sound"
            again |= code == 5 and sys._getframe(3).f_code is Summary.read.__code__
            if not again and not (code == 5 and method == "readblocks" and len(args[1]) > 512):
                countdown.tick()
            return real(*args)

        setattr(card, method, failing)
        if not interrupted(card, fault, countdown, expected, buffer_size):
            break
    assert count > 5


class Tracing(Countdown):
    """Raises before any line of the core, but where MicroPython runs unbroken."""

    DO_WITHOUT_MEMORY = ("_make_chunk", "_serve_bytes", "add_reader", "_hold")  # The call goes on.

    def trace(self, frame, event, _):
        if frame.f_code.co_filename.endswith(("guard.py", "runtime.py")):
            return None
        if isinstance(self.fault, MemoryError) and frame.f_code.co_name in self.DO_WITHOUT_MEMORY:
            return None
        latched = frame.f_locals.get("latch") or getattr(frame.f_locals.get("self"), "_latch", None)
        # CPython comes back to a `with` line before it calls `__exit__`. MicroPython does not.
        is_with = linecache.getline(frame.f_code.co_filename, frame.f_lineno).strip()[:5] == "with "
        if event == "line" and not is_with and not (latched and latched.locked()):
            if not frame.f_code.co_flags & 0x20:  # Not as a generator is being thrown away.
                self.tick()
        return self.trace

    def __enter__(self):
        self.watching = traced(self.trace)
        self.watching.__enter__()
        return super().__enter__()

    def __exit__(self, *_):
        self.watching.__exit__(None, None, None)
        super().__exit__()


@pytest.mark.parametrize("buffer_size", [10240, 4096])
@pytest.mark.parametrize("kind", [KeyboardInterrupt, MemoryError])
@pytest.mark.thorough
def test_an_interruption_at_any_line(kind, buffer_size):
    expected = promises()
    stride = 601 if judge.SOAK else 1811
    for count in range(kind is MemoryError and 11, 10**7, stride):
        fault = kind()
        if not interrupted(blank(), fault, Tracing(count, fault), expected, buffer_size):
            break
    assert count > 20_000


def test_no_interruption_is_spent_on_a_finaliser():
    files = [judge.mounted(blank()).open("/f", "w")]
    files[0].close()
    with Tracing(0, MemoryError()) as tracing:
        files.clear()
    assert not tracing.fired


def fail_once(card):
    def writeblocks(*_):
        del card.writeblocks
        raise OSError(5, "injected")

    card.writeblocks = writeblocks


def test_a_stale_handle_harms_no_new_one():
    card = blank()
    fs = judge.mounted(card)
    old = fs.open("/log", "a")
    fail_once(card)
    with pytest.raises(OSError, match="injected"):
        old.flush()
    with fs.open("/log", "a") as new:
        new.write("row")
        with pytest.raises(OSError, match="undid"):
            old.close()
    assert fs.open("/log").read() == "row"


def test_a_failed_umount_kills_every_handle():
    card = blank()
    fs = judge.mounted(card)
    files = [fs.open(f"/{i}", "a") for i in range(17)]
    for file in files:
        file.write("x")
    fail_once(card)
    with pytest.raises(OSError, match="injected"):
        fs.umount()
    with pytest.raises(OSError, match="undid"):
        files[9].write("y")


@pytest.mark.parametrize("kind", [LeanVfs, Ext2Vfs, LanyVfs])
def test_a_card_that_was_used_elsewhere_is_mounted_anew(kind, monkeypatch):
    card = MemoryDevice(256 << 10)
    kind.mkfs(card)
    fs = kind(card)
    file = fs.open("/log", "a")
    file.flush()
    with kind(card).open("/config", "w") as elsewhere:
        elsewhere.write("c" * 3000)
    later = disk.ticks_ms() + 1000
    monkeypatch.setattr(disk, "ticks_ms", lambda: later)
    with pytest.raises(OSError, match="card was changed"):
        file.write("row")
        file.flush()
    fs.umount()
    assert kind(card).open("/config").read() == "c" * 3000


def test_another_card_is_never_written(monkeypatch):
    card, other = blank(), blank()
    fs = judge.mounted(card)
    file = fs.open("/log", "a")
    file.flush()
    card.sectors = other.sectors.copy()
    later = disk.ticks_ms() + 1000
    monkeypatch.setattr(disk, "ticks_ms", lambda: later)
    file.write("row")
    for call in (file.flush, lambda: fs.mkdir("/d"), fs.umount):
        with pytest.raises(OSError, match="card was changed"):
            call()
    assert card.sectors == other.sectors
    assert list(fs.ilistdir("/")) == []


@pytest.mark.parametrize(("code", "burst"), [(5, 1), (110, 1), (5, 3), (19, 4)])
@pytest.mark.thorough_after_first
def test_a_repair_gives_nothing_up_for_a_few_failed_reads(code, burst):
    patient = surgery.populated(256 << 10)
    patient.set_super(12, "<I", 3)
    for count in range(0, 10_000, 3):
        card = patient.card.copy()
        script = [False] * count + [True] * burst

        def readblocks(*args, script=script, real=card.readblocks):
            if script and script.pop(0):
                raise OSError(code, "injected")
            real(*args)

        card.readblocks = readblocks
        try:
            check(card, repair=True)
        except OSError:
            script.clear()
            check(card, repair=True)
        del card.readblocks
        assert judge.oracle_view(judge.assert_plain_lean(card)) == judge.oracle_view(patient.was)
        if script:
            break
    assert count > 100


def test_corruption_sets_the_error_bit_and_hides_no_neighbour():
    patient = surgery.populated()
    patient.destroy(patient.number("/a"))
    patient.set_entry("/s", 12, b"\xff")
    patient.set_entry("/e", 9, b"\0")
    fs = judge.mounted(patient.card)
    assert sorted(entry[0] for entry in fs.ilistdir("/")) == ["a", "b", "d", "x", "\ufffd"]
    for path in ("/a", "/e"):
        with pytest.raises(OSError, match="damaged"):
            fs.stat(path)
    assert fs.open("/x", "rb").read() == patient.was.files["/x"].data
    fs.umount()
    assert patient.peek(patient.was.primary, 12, 1) == b"\3"


def test_a_journal_is_ignored_after_another_implementation():
    patient = surgery.populated()
    fs = judge.mounted(patient.card)
    fs.mkdir("/pending")
    patient.set_super(12, "<I", 1)
    patient.set_super(32, "5s", b"OTHER")
    assert "/pending" not in view(judge.mounted(patient.card))


def test_a_foreign_volume_with_no_room_for_a_journal():
    patient = surgery.populated(256 << 10)
    fs = judge.mounted(patient.card)
    with pytest.raises(OSError, match="28"), fs.open("/fill", "ab") as file:
        while True:
            file.write(bytes(512))
    fs.umount()
    # Hand the journal's blocks to a file, as if another implementation had filled the volume.
    patient.set_super(168, "<Q", 0)
    patient.set_entry("/s", 0, patient.was.journal.to_bytes(8, "little") + b"\1")
    check(patient.card, repair=True)
    fs = judge.mounted(patient.card)
    with pytest.raises(OSError, match="no room for the journal"):
        fs.open("/new", "w")
    assert fs.open("/b", "rb").read() == patient.was.files["/b"].data
    fs.remove("/fill")
    fs.open("/new", "w").write("now there is")
    fs.umount()
    check(patient.card, repair=True)
    assert judge.assert_plain_lean(patient.card).journal


def test_reserved_fields_are_preserved():
    patient = surgery.populated()
    patient.set_super(148, "4s", b"res0")
    patient.set_super(300, "4s", b"res2")
    patient.set_super(12, "<I", 0x101)
    patient.set("/b", 9, "3s", b"abc")
    patient.set("/b", 30, "B", 0x18)
    fs = judge.mounted(patient.card)
    for mode in ("a", "w"):
        fs.open("/b", mode).write("changed")
    fs.chmod("/b", 0o600)
    fs.umount()
    block = judge.assert_plain_lean(patient.card).superblock
    assert (block[148:152], block[300:304], block[13]) == (b"res0", b"res2", 1)
    assert patient.peek(patient.number("/b"), 9, 3) == b"abc"
    assert patient.peek(patient.number("/b"), 30, 1)[0] & 0x10


@pytest.mark.parametrize(
    ("offset", "layout", "value", "words"),
    [(8, "<H", 0x0200, "LEAN 2.0"), (8, "<H", 5, "LEAN 0.5"), (176, "<I", 4, "capability 0x4")],
)
def test_the_unknown_is_refused_by_name_and_never_formatted(offset, layout, value, words):
    patient = surgery.populated()
    patient.set_super(offset, layout, value)
    with pytest.raises(OSError, match=words):
        LeanVfs(patient.card).mount(False, True)


@pytest.mark.parametrize(
    ("boot", "words"),
    [
        (b"\xeb\x76\x90EXFAT   ", "exFAT"),
        (b"\xeb\x3c\x90MSDOS5.0\0\2\x08\x20\0\2", "FAT"),
        (b"\xeb\x3c\x90" + bytes(79) + b"HPFS2   ", "HPFS2"),
    ],
)
def test_other_file_systems_are_named_and_wiped(boot, words):
    device = MemoryDevice(64 << 30)
    device.writeblocks(0, bytes(450) + b"\7\0\0\0\0\x20\0\0\0\0\0\1".ljust(60, b"\0") + b"\x55\xaa")
    device.writeblocks(8192, boot.ljust(510, b"\0") + b"\x55\xaa")
    with pytest.raises(OSError, match=f"{words} in partition 1") as refusal:
        judge.mounted(device)
    assert refusal.value.errno == 19
    LeanVfs.mkfs(device)
    assert 8192 not in device.sectors and judge.mounted(device).statvfs("/")[3] > 133_000_000


def test_times_do_not_depend_on_the_ports_epoch(monkeypatch):
    card = blank()
    fs = judge.mounted(card)
    fs.mkdir("/d")
    fs.utime("/d", (0, 1_700_000_000))
    monkeypatch.setattr("lean_mpy.vfs.filesystem.EPOCH_SECONDS", 946_684_800)
    assert fs.stat("/d")[8] == 1_700_000_000 - 946_684_800


def test_a_clock_that_the_program_sets_shows_after_the_next_open_or_close(monkeypatch):
    def set_clock(seconds):
        monkeypatch.setattr("time.time_ns", lambda: seconds * 10**9)

    fs = judge.mounted(blank())
    fs.open("/log", "a").close()
    set_clock(1_900_000_000)
    with fs.open("/log", "a") as log:
        log.write("row")
        log.flush()
        assert fs.stat("/log")[8] == 1_900_000_000
        set_clock(1_800_000_000)
        log.write("row")
    assert fs.stat("/log")[8] == 1_800_000_000


@pytest.mark.parametrize("buffer_size", [4096, 10240])
def test_an_inode_that_left_the_cache_is_not_sealed_again_on_one_wrong_read(buffer_size):
    card = blank()
    fs = judge.mounted(card, buffer_size=buffer_size)
    with fs.open("/log", "ab") as log:
        log.reserve(100_000)
    fs.umount()
    number = fs.stat("/log")[1]
    log = fs.open("/log", "ab")
    log.write(b"row")
    fs.stat("/")
    for _ in range(200):  # New sectors push the inode out, and nothing is read meanwhile.
        log.write(b"row" * 100)

    def misread(first, buf):
        sweep.Card.readblocks(card, first, buf)
        if first == number:
            del card.readblocks
            buf[104] ^= 0x40

    card.readblocks = misread
    log.close()
    assert "readblocks" not in vars(card)
    fs.umount()
    assert judge.assert_plain_lean(card).files["/log"].data == b"row" * 20_001
