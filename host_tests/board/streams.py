"""What MicroPython's C code asks of a file, with `VfsFat` as the measure. For the unix port."""

import array
import io
import json
import os
import select

import deflate
import framebuf
import uctypes
from harness import (
    EBADF,
    EINVAL,
    after_cut,
    assert_sound,
    formatted,
    fresh,
    mount,
    raises,
    read,
    write,
)

from lean_tools.sim import MemoryDevice
from support.workloads import blob

# MicroPython's own functions for any stream. They reach a file only through its `ioctl`.
C_SEEK, C_TELL, C_FLUSH, C_CLOSE = [
    io.BytesIO.__dict__[name] for name in ("seek", "tell", "flush", "close")
]


def as_on_fat(observe):
    """Returns what both gave."""
    fat = MemoryDevice(1 << 20)
    os.VfsFat.mkfs(fat)
    os.mount(os.VfsFat(fat), "/sd")
    expected = observe()
    os.umount("/sd")
    device = fresh()
    seen = observe()
    assert seen == expected, (seen, expected)
    assert_sound(device)
    return seen


def test_every_byte_of_any_buffer_moves():
    class Matrix(framebuf.FrameBuffer):
        def __len__(self):
            return 6  # Rows, as a two-dimensional array has it.

    class Frame(bytearray):
        pass

    fresh()
    memory = bytearray(96)
    for thing in (
        framebuf.FrameBuffer(bytearray(96), 8, 6, framebuf.RGB565),
        Matrix(bytearray(96), 16, 6, framebuf.GS8),
        uctypes.struct(uctypes.addressof(memory), {"end": uctypes.UINT16 | 94}),
        array.array("d", range(12)),
        memoryview(array.array("I", range(30)))[3:27],
        Frame(96),
    ):
        write("/sd/in", blob(500, b"i"))
        with open("/sd/in", "rb") as file:
            file.readinto(bytearray(1))  # The next bytes are now at hand.
            assert file.readinto(thing) == 96 and file.tell() == 97
        with open("/sd/out", "wb") as file:
            file.write(b">")  # There is now a sector in hand.
            assert file.write(thing) == 96
        assert read("/sd/out") == b">" + blob(500, b"i")[1:97]


def test_c_code_can_seek():
    def observe():
        write("/sd/f", blob(3000, b"s"))
        seen = []
        with open("/sd/f", "r+b") as file:
            for offset, whence in ((700, 0), (-20, 1), (9, 1), (-5, 2), (0, 2), (0, 0)):
                seen += [C_SEEK(file, offset, whence), file.readline(7), C_TELL(file)]
            file.write(b"patch")
            seen += [C_TELL(file), C_SEEK(file, -5, 1), file.read(9)]
        return seen

    assert as_on_fat(observe)[:3] == [700, blob(3000, b"s")[700:707], 707]


def test_c_code_is_refused_a_seek_before_the_start():
    fresh()
    with open("/sd/f", "wb") as file, raises(EINVAL):
        C_SEEK(file, -1, 1)


def test_c_code_can_flush_and_close():
    device = fresh()
    file = open("/sd/f", "wb")
    for text, request in ((b"flushed", C_FLUSH), (b" and closed", C_CLOSE)):
        file.write(text)
        request(file)
        assert after_cut(device).open("/f", "rb").read().endswith(text)
    with raises(EBADF):
        file.write(b"more")


def test_polling_respects_the_mode():
    fresh()
    write("/sd/f", b"data")
    both = select.POLLIN | select.POLLOUT
    for mode, ready in (("rb", select.POLLIN), ("ab", select.POLLOUT), ("r+b", both)):
        with open("/sd/f", mode) as file:
            for asked in (select.POLLIN, select.POLLOUT, both):
                poller = select.poll()
                poller.register(file, asked)
                events = [event for _, event in poller.poll(0)]
                assert events == ([asked & ready] if asked & ready else []), (mode, asked)


def test_parsers_that_read_a_byte_at_a_time():
    value = {"rows": [[i, i / 4, "é%d" % i] for i in range(300)]}
    # One stored block of the deflate format: its length, that inverted, then the bytes.
    packed = b"\1\xd0\7\x2f\xf8" + blob(2000, b"z")

    def observe():
        with open("/sd/v.json", "w") as file:
            json.dump(value, file)
        write("/sd/z", packed + b"what follows")
        with open("/sd/v.json") as text, open("/sd/z", "rb") as file:
            return json.load(text), deflate.DeflateIO(file, deflate.RAW).read(), file.read()

    assert as_on_fat(observe) == (value, blob(2000, b"z"), b"what follows")


def test_a_new_file_or_folder_has_a_bare_mode():
    def observe():
        os.mkdir("/sd/d")
        write("/sd/f", b"")
        return [os.stat("/sd" + path)[0] for path in ("/d", "/f", "/")]

    assert as_on_fat(observe) == [0x4000, 0x8000, 0x4000]


def test_stat_leaves_out_only_ordinary_permissions():
    fs = mount(formatted())
    os.mkdir("/sd/d")
    write("/sd/f", b"")
    for path, kind, ordinary, others in (
        ("/f", 0x8000, (0o644, 0o664, 0o666), (0o600, 0o755, 0o444, 0o4644)),
        ("/d", 0x4000, (0o755, 0o775, 0o777), (0o700, 0o644, 0o1777)),
    ):
        for mode in ordinary + others:
            fs.chmod(path, mode)
            assert os.stat("/sd" + path)[0] == (kind if mode in ordinary else kind | mode)
            assert fs.lstat(path)[0] == kind | mode


def test_every_mode_string_that_fat_takes():
    modes = "r rt rb br r+ +r r+b rb+ rU rw wr w w+ wt tw wb+ a a+ ab ra x x+ xb rbt rtb".split()

    def attempt(call, *args):
        try:
            return call(*args)
        except OSError:
            return "refused"

    def observe():
        seen = []
        for mode in modes:
            write("/sd/old", b"old")
            for path in ("/sd/old", "/sd/new " + str(len(seen))):
                if (file := attempt(open, path, mode)) != "refused":
                    seen += [attempt(file.read, 1), attempt(file.write, "N")]
                    file.close()
                seen.append((mode, attempt(read, path)))
        return seen

    assert ("rw", b"N") in as_on_fat(observe)
