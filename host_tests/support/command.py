"""Running the installed `leanfs` command, in a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

from lean_ports.image import ImageDevice

from . import forked, judge

LEANFS = Path(sys.executable).with_name("leanfs")


def leanfs(*args, status=0, feed=None, **env):
    """Returns its output, then its messages. With `feed` as its input, all three are pipes."""
    command = [LEANFS, *args]
    if feed is not None or env:
        done = subprocess.run(command, capture_output=True, input=feed or b"", env=os.environ | env)
    else:
        done = forked.run(command)
    assert done.returncode == status and b"Traceback" not in done.stderr, done
    return (done.stdout + done.stderr).decode(errors="surrogateescape")


def report(*args, **options):
    return json.loads(leanfs(*args, "--json", **options))


def sound(path):
    with ImageDevice(path, readonly=True) as device:
        return judge.assert_plain_lean(device)


def mpremote(port, *args):
    command = [sys.executable, "-m", "mpremote", "connect", port, "soft-reset", *args]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done
    return done.stdout
