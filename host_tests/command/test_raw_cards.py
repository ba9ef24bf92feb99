"""Cards in readers. No real one is touched: files and fakes stand in for them."""

import json
import os
import sys
from pathlib import Path

import pytest

from support.command import leanfs


@pytest.mark.skipif(sys.platform != "linux", reason="stands in for lsblk")
def test_devices():
    leanfs("mkfs", "c.img", "--size", "64M")
    drive = {"path": "c.img", "size": 64 << 20, "model": "Reader ", "rm": True, "hotplug": False}
    listing = json.dumps({"blockdevices": [drive, drive | {"rm": False}]})
    Path("lsblk").write_text(f"#!/bin/sh\necho '{listing}'\n")
    os.chmod("lsblk", 0o755)
    said = leanfs("devices", PATH=os.getcwd())
    assert said == "c.img  64.0 MiB  Reader: an MBR with LEAN in partition 1\n"


def test_a_mounted_device_is_recognised(monkeypatch):
    from types import SimpleNamespace

    from lean_tools.host.devices import posix as hostdevice

    table = [SimpleNamespace(device=f"/fake/{d}", mountpoint="/m") for d in ("sdb1", "mmcblk1p2")]
    monkeypatch.setattr(hostdevice.psutil, "disk_partitions", lambda all: table)
    names = ("sdb", "sdb1", "sdb2", "sd", "mmcblk1", "mmcblk11")
    assert [n for n in names if hostdevice.mount_point("/fake/" + n)] == ["sdb", "sdb1", "mmcblk1"]
