"""Cards in readers. No real one is touched: files and fakes stand in for them."""

import fcntl
import json
import os
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
from lean_tools.host import drives
from lean_tools.host.devices import kernel32, posix
from lean_tools.host.devices import windows as windows_card
from lean_tools.problems import Problem
from support.command import leanfs
from support.fake_windows import CARD, FakeWindows


@pytest.mark.skipif(sys.platform != "linux", reason="stands in for lsblk")
def test_devices():
    leanfs("mkfs", "c.img", "--size", "64M")
    drive = {"path": "c.img", "size": 64 << 20, "model": "Reader ", "rm": True, "hotplug": False}
    listing = json.dumps({"blockdevices": [drive, drive | {"rm": False}]})
    Path("lsblk").write_text(f"#!/bin/sh\necho '{listing}'\n")
    os.chmod("lsblk", 0o755)
    said = leanfs("devices", PATH=os.getcwd())
    assert said == "c.img  64.0 MiB  Reader: an MBR with LEAN in partition 1\n"


def test_a_built_in_slot_is_listed_but_not_soldered_flash(monkeypatch):
    disks = []
    for name, kind in (("mmcblk0", "SD"), ("mmcblk1", "MMC")):
        Path(name, "device").mkdir(parents=True)
        Path(name, "device/type").write_text(kind + "\n")
        disks.append(
            {"path": f"/fake/{name}", "size": 1, "model": None, "rm": False, "hotplug": False}
        )
    monkeypatch.setattr(drives, "_BLOCK_DEVICES", Path.cwd())
    monkeypatch.setattr(drives, "_ask", lambda *_: json.dumps({"blockdevices": disks}))
    monkeypatch.setattr(sys, "platform", "linux")
    assert drives._removable() == [("/fake/mmcblk0", 1, "")]


def test_a_mounted_device_is_recognised(monkeypatch):
    table = [SimpleNamespace(device=f"/fake/{d}", mountpoint="/m") for d in ("sdb1", "mmcblk1p2")]
    monkeypatch.setattr(posix.psutil, "disk_partitions", lambda all: table)
    names = ("sdb", "sdb1", "sdb2", "sd", "mmcblk1", "mmcblk11")
    assert [n for n in names if posix.mount_point("/fake/" + n)] == ["sdb", "sdb1", "mmcblk1"]


@pytest.fixture
def linux_card(monkeypatch):
    """A file, opened as a card of 4096-byte sectors would be."""
    ImageDevice("card", 1 << 20).close()
    monkeypatch.setattr(posix, "_geometry", lambda fd: (1 << 20, 4096))
    return "card"


def test_udevs_lock_is_waited_for(linux_card, monkeypatch):
    with open(linux_card) as udev:
        fcntl.flock(udev, fcntl.LOCK_SH)
        with monkeypatch.context() as patch, pytest.raises(Problem, match="in use"):
            patch.setattr(posix, "_UDEV_SECONDS", 0.1)
            posix.PosixCard(linux_card, writable=True)
        threading.Timer(0.3, fcntl.flock, (udev, fcntl.LOCK_UN)).start()
        with posix.PosixCard(linux_card, writable=True) as card:
            LeanVfs.mkfs(card, label="RAW")
            with pytest.raises(BlockingIOError):  # So udev keeps off until we are done.
                fcntl.flock(udev, fcntl.LOCK_SH | fcntl.LOCK_NB)
    with ImageDevice(linux_card, sector_size=4096) as device:
        assert LeanVfs(device).getlabel() == "RAW"


@pytest.fixture
def windows(monkeypatch):
    system = FakeWindows()
    monkeypatch.setattr(kernel32, "_windows", system)
    monkeypatch.setattr(windows_card, "_LOCK_PAUSE_SECONDS", 0)
    yield system
    assert not system.handles


def test_windows_locks_and_dismounts_only_the_cards_volumes(windows):
    windows.volumes["card 1"].busy_for = 3
    with windows_card.WindowsCard(CARD, writable=True) as card:
        assert (card.size, card.sector_size) == (len(windows.card), 512)
        LeanVfs.mkfs(card, label="WINDOWS")
    assert [name for name, volume in windows.volumes.items() if volume.dismounted] == [
        "card 1",
        "card 2",
    ]
    assert windows.table_reread
    with windows_card.WindowsCard(CARD, writable=False) as card:
        assert LeanVfs(card).getlabel() == "WINDOWS"
        assert not any(volume.locked for volume in windows.volumes.values())


def test_windows_refuses_a_write_without_the_locks(windows, monkeypatch):
    monkeypatch.setattr(windows_card, "_disks_under", lambda volume: [])
    with windows_card.WindowsCard(CARD, writable=True) as card:
        with pytest.raises(OSError, match="Windows error 5"):
            LeanVfs.mkfs(card)


def test_windows_errors_name_the_next_step(windows):
    def refusal(path):
        with pytest.raises(Problem) as raised:
            windows_card.WindowsCard(path, writable=True)
        return str(raised.value)

    windows.volumes["card 2"].busy_for = 999
    assert "close the windows and programs" in refusal(CARD)
    assert "no such drive" in refusal(CARD + "0") and "not a whole card" in refusal(r"\\.\E:")
    windows.administrator = False
    assert "Administrator prompt" in refusal(CARD)
    assert not any(windows.card)
