"""Listing removable drives, by asking each system's own tool."""

import json
import plistlib
import subprocess
import sys
from pathlib import Path
from typing import Any

from ..problems import Problem, describe
from .volumes import named_contents, open_device

_BLOCK_DEVICES = Path("/sys/block")
_WINDOWS_QUERY = (
    "ConvertTo-Json @(Get-Disk | Where-Object BusType -in 'USB','SD','MMC'"
    " | Select-Object Number,Size,FriendlyName)"
)


def _ask(*command: str) -> bytes:
    try:
        return subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as fault:
        raise Problem(f"cannot list drives with {command[0]}: {describe(fault)}") from None


def _removable() -> list[tuple[str, int, str]]:
    if sys.platform == "win32":
        disks = json.loads(_ask("powershell", "-NoProfile", "-Command", _WINDOWS_QUERY))
        return [(rf"\\.\PhysicalDrive{d['Number']}", d["Size"], d["FriendlyName"]) for d in disks]
    if sys.platform == "darwin":
        names = plistlib.loads(_ask("diskutil", "list", "-plist", "physical"))["WholeDisks"]
        disks = [plistlib.loads(_ask("diskutil", "info", "-plist", name)) for name in names]
        return [
            (f"/dev/r{d['DeviceIdentifier']}", d["TotalSize"], d.get("MediaName", ""))
            for d in disks
            if d.get("RemovableMediaOrExternalDevice")
        ]
    disks = json.loads(_ask("lsblk", "-Jbd", "-o", "PATH,SIZE,MODEL,RM,HOTPLUG"))["blockdevices"]
    return [
        (d["path"], int(d["size"]), (d["model"] or "").strip())
        for d in disks
        if ({d["rm"], d["hotplug"]} & {True, "1"} or _is_in_a_slot(d["path"]))
        and int(d["size"] or 0)
    ]


def _is_in_a_slot(path: str) -> bool:
    """lsblk calls a built-in slot fixed. The kernel tells an SD card from a soldered eMMC."""
    kind = _BLOCK_DEVICES / Path(path).name / "device/type"
    return kind.is_file() and kind.read_text().strip() == "SD"


def drives() -> list[dict[str, Any]]:
    found = []
    for path, size, model in _removable():
        try:
            with open_device(path) as device:
                holds = named_contents(device) or "nothing that leanfs knows"
        except (OSError, Problem) as fault:
            holds = f"unknown ({describe(fault)})"
        found.append({"path": path, "size": size, "model": model, "holds": holds})
    return found
