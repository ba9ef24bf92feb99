"""Once a card is mounted, no everyday call loads a module.

One that did could hand a second thread half a module, or overflow a thread's small stack. This
file has one test, which needs an interpreter in which nothing else has run.
"""

import builtins
import json
import os
import sys

from harness import EIO, chosen, formatted, mount, raises, read, vfs_class, write

from lean_tools.sim import MemoryDevice


def everyday(fs):
    os.mkdir("/sd/logs")
    with open("/sd/logs/a.csv", "a+") as file:
        for i in range(300):
            print(i, "é", file=file)
        file.flush()
        file.write(memoryview(bytes(5000)))
        file.truncate(file.seek(-5000, 2))
        file.seek(0)
        assert file.readline() == "0 é\n" and file.read(3) == "1 é" and len(list(file)) == 299
    for value in ("new", "rewritten"):
        with open("/sd/state", "w") as file:
            json.dump(value, file)
        assert json.load(open("/sd/state")) == value
    names = ["/sd/logs/enough for an index %d" % i for i in range(40)]
    for name in names:
        write(name, b"x")
    os.chdir("/sd/logs")
    os.rename("a.csv", "../state")
    assert len(os.listdir()) == 40 and os.stat("../state")[6] and os.statvfs("/sd")[3]
    os.chdir("/")
    for name in names:
        os.remove(name)
    os.rmdir("/sd/logs")
    fs.sync()


def after_a_fault(device):
    device.writeblocks = lambda *_: -EIO
    with raises(EIO):
        write("/sd/lost", b"x")
    del device.writeblocks
    write("/sd/later", b"x")
    assert read("/sd/later") == b"x"


def test_everyday_calls_load_nothing():
    real = builtins.__import__
    loaded = []

    def watching(name, *args):
        """Some modules are dropped again after use, so `sys.modules` alone would not tell."""
        before = len(sys.modules)
        module = real(name, *args)
        loaded.extend([name] * (len(sys.modules) > before))
        return module

    partitioned = MemoryDevice(2 << 20)
    vfs_class().mkfs(partitioned, partition="gpt")
    for device in (formatted(), partitioned):
        fs = mount(device)
        builtins.__import__ = watching
        try:
            everyday(fs)
            after_a_fault(device)
            os.umount("/sd")
        finally:
            builtins.__import__ = real
        assert loaded == [], loaded
    if chosen[0] == "lean":  # The watch itself works: a rare feature does load something.
        builtins.__import__ = watching
        try:
            fs.getlabel()
        finally:
            builtins.__import__ = real
        assert loaded
