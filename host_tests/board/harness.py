"""Runs the test functions of a module on MicroPython. test_on_micropython.py starts it."""

import io
import json
import os
import sys

from lean_tools.sim import MemoryDevice

EPERM, ENOENT, EIO, EBADF, EBUSY, EEXIST, ENODEV, ENOTDIR, EISDIR = 1, 2, 5, 9, 16, 17, 19, 20, 21
EINVAL, ENOSPC, EROFS, ENAMETOOLONG, ENOTEMPTY, ELOOP, ENODATA = 22, 28, 30, 36, 39, 40, 61
ETIMEDOUT = 110

# Package, class and options for mkfs.
FORMATS = {
    "lean": ("lean_mpy", "LeanVfs", {}),
    "lean-summed": ("lean_mpy", "LeanVfs", {"extent_checksums": True, "block_size": 256}),
    "lean-4096": ("lean_mpy", "LeanVfs", {"block_size": 4096}),
    "ext2": ("lean_mpy.ext2", "Ext2Vfs", {}),
    "lany": ("lean_mpy.lany", "LanyVfs", {}),
}
chosen = ["lean"]


class raises:
    def __init__(self, expected, words=""):
        self.expected = expected
        self.words = words

    def __enter__(self):
        return self

    def __exit__(self, kind, fault, traceback):
        assert kind, "nothing was raised, where %s was due" % (self.expected,)
        if isinstance(self.expected, int):
            matches = isinstance(fault, OSError) and fault.errno == self.expected
        else:
            matches = isinstance(fault, self.expected)
        return matches and self.words in repr(fault)


def vfs_class():
    package, name, _ = FORMATS[chosen[0]]
    return getattr(__import__(package, None, None, (name,)), name)


def mount(device, readonly=False, **options):
    fs = vfs_class()(device, **options)
    os.mount(fs, "/sd", readonly=readonly)
    return fs


def formatted(size=2 << 20, device=None):
    device = device or MemoryDevice(size, fill=b"stale ")
    vfs_class().mkfs(device, **FORMATS[chosen[0]][2])
    return device


def fresh(size=2 << 20):
    """Mount a new volume at /sd, and return its device."""
    device = formatted(size)
    mount(device)
    return device


def remount(device, **options):
    os.umount("/sd")
    return mount(device, **options)


def after_cut(device):
    """The card as it would be if the power failed now, mounted nowhere."""
    return vfs_class()(device.copy())


def write(path, data, mode="wb"):
    with open(path, mode) as file:
        file.write(data)


def read(path, mode="rb"):
    with open(path, mode) as file:
        return file.read()


def free():
    return os.statvfs("/sd")[3]


def assert_sound(device):
    from lean_mpy.fsck import check

    os.umount("/sd")
    if chosen[0].startswith("lean"):
        assert check(device) == [], check(device)


def main(module_name, format_name, names):
    chosen[0] = format_name
    module = __import__(module_name)
    for name in names:
        report = io.StringIO()
        try:
            getattr(module, name)()
        except BaseException as fault:
            sys.print_exception(fault, report)
        print("RESULT", json.dumps([name, report.getvalue()]))
        os.chdir("/")
        try:
            os.umount("/sd")
        except BaseException:
            pass  # The test unmounted, or has left its card dead on purpose.
