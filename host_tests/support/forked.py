"""`leanfs` in a fork of a process that has imported it, since most of a short run is imports."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from lean_tools.cli import main

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["lean_tools.cli"])


def run(command):
    """As `subprocess.run` with no input, and the output captured."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        words = [os.fsdecode(word) for word in command]
        child = FORKS.Process(target=be_leanfs, args=(words, dict(os.environ), outputs))
        child.start()
        try:
            child.join()
        finally:
            child.kill()  # If the test has timed out.
        return subprocess.CompletedProcess(command, child.exitcode, *map(Path.read_bytes, outputs))


def be_leanfs(words, environment, outputs):
    os.environ.clear()
    os.environ.update(environment)
    time.tzset()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = words
    main()
