"""Running the installed `leanfs` command, as a subprocess."""

import json
import os
import subprocess
import sys
from pathlib import Path

from lean_ports.image import ImageDevice

from . import judge

LEANFS = Path(sys.executable).with_name("leanfs")


def leanfs(*args, status=0, feed=b"", **env):
    """Returns its output, then its messages. `feed` is piped in."""
    done = subprocess.run([LEANFS, *args], capture_output=True, input=feed, env=os.environ | env)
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
