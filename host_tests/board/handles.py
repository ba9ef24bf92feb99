"""Several handles at once: what each one holds ahead or behind must never show."""

import os

from harness import assert_sound, fresh, read

from lean_tools.sim.faults import Noise
from support.workloads import blob

SIZES = (1, 1, 2, 7, 30, 100, 511, 512, 513, 3000)


class Shadow:
    """A handle, and what it should give. `files` maps each path to its content."""

    def __init__(self, files, path, mode):
        if mode[0] == "w" or path not in files:
            files[path] = b""
        self.files, self.path, self.mode = files, path, mode
        self.file = open(path, mode)
        self.position = len(files[path]) if mode[0] == "a" else 0

    def write(self, size, noise):
        if self.mode != "rb":
            old, data = self.files[self.path], blob(size, b"%d\n" % noise.below(99))
            at = len(old) if self.mode[0] == "a" else self.position
            assert self.file.write((bytes, bytearray, memoryview)[noise.below(3)](data)) == size
            gap = bytes(max(at - len(old), 0))
            self.files[self.path] = old[:at] + gap + data + old[at + size :]
            self.position = at + size

    def read(self, size, noise):
        ahead = self.files[self.path][self.position :]
        way = noise.below(4)
        if way == 0:
            seen, size = self.file.readline(), ahead.find(b"\n") + 1 or len(ahead)
        elif way == 1:
            seen = self.file.read(size)
        else:
            size = size if way == 2 else 1
            buf = bytearray(size)
            seen = buf[: self.file.readinto(buf)]
        assert seen == ahead[:size]
        self.position += len(seen)

    def seek(self, size, noise):
        assert self.file.tell() == self.position
        self.position = self.file.seek(noise.below(len(self.files[self.path]) + 20))

    def flush(self, size, noise):
        self.file.flush()
        assert os.stat(self.path)[6] == len(self.files[self.path])


def test_small_reads_and_writes_in_any_order():
    steps = (Shadow.write,) * 4 + (Shadow.read,) * 5 + (Shadow.seek, Shadow.flush)
    for paths, most_open in ((1, 4), (25, 22)):
        device, noise, files, shadows = fresh(), Noise(paths), {}, []
        for turn in range(400):
            if turn % 8 == 0:
                path = "/sd/%d" % noise.below(paths)
                modes = ("a+b", "w+b", "r+b", "rb")[: 4 if path in files else 2]
                shadows.append(Shadow(files, path, modes[noise.below(len(modes))]))
                if len(shadows) > most_open:
                    shadows.pop(noise.below(most_open)).file.close()
            shadow = shadows[noise.below(len(shadows))]
            for _ in range(1 + noise.below(6)):
                steps[noise.below(len(steps))](shadow, SIZES[noise.below(len(SIZES))], noise)
        assert {path: read(path) for path in files} == files
        assert_sound(device)


def test_forty_writers_that_each_look_before_they_write():
    device = fresh()
    files = [open("/sd/%d" % i, "w+b") for i in range(40)]
    for look in (lambda file: file.tell(), lambda file: file.read()):
        for file in files:
            look(file)
            file.write(blob(5000, b"w"))
    for file in files:
        file.close()
    assert all(read("/sd/%d" % i) == blob(5000, b"w") * 2 for i in range(40))
    assert_sound(device)
