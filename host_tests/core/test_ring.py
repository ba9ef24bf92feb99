"""The ring log from the PC: its command, its examples, and faults that only CPython makes."""

import json

import pytest

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_mpy.ring import RingLog
from lean_tools.deployment import bundle, sources
from lean_tools.sim import MemoryDevice
from lean_tools.testing import SimulatedBoard
from support.command import leanfs
from support.judge import SOAK
from support.linked import run_with_only, unix_mpy
from support.oracle import Oracle
from support.projects import project
from support.rings import contents
from support.tracing import traced

EXAMPLES = sources.BOARDS / "examples"


@pytest.fixture
def card():
    device = MemoryDevice(1 << 20, fill=b"stale ")
    LeanVfs.mkfs(device)
    RingLog(device, "/logs", 12, 1300).close()
    return device


@pytest.mark.parametrize("linked", [False, True])
def test_a_ring_made_on_the_pc_never_loads_the_large_code(linked, tmp_path):
    image = tmp_path / "card.img"
    leanfs("mkfs", image, "--size", "128M")
    leanfs("ring", image, "/logs", "--files", "3", "--file-size", "4K")
    lib = sources.CORE.parent
    if linked:
        bundle.write_bundle(lib := tmp_path / "lib", unix_mpy())
    code = f"""
sys.path.append({str(sources.PORTS.parent)!r})
import builtins
real, seen = builtins.__import__, set()
def watch(*args):
    module = real(*args)
    seen.update(sys.modules)
    return module
builtins.__import__ = watch
from lean_mpy.ring import RingLog
from lean_ports.image import ImageDevice
log = RingLog(ImageDevice({str(image)!r}), "/logs", files=3, file_size=4096)
for i in range(2000):
    print("row", i, file=log)
log.flush()
log.read()
print([name for name in seen if "filesystem" in name or "cache" in name])
"""
    for boot in range(3):  # Each ends in a cut.
        done = run_with_only(lib, code)
        assert done.stdout == "[]\n", done
        leanfs("get", image, "/logs", tmp_path / str(boot))
    assert max((tmp_path / "2").iterdir()).read_text().endswith("row 1999\n")


def test_the_independent_reader_finds_plain_lean(card):
    with RingLog(card, "/logs", 12, 1300, header="n") as log:
        for i in range(5000):
            print(i, file=log)
    files = Oracle(card).files
    assert files[max(files)].data.endswith(b"\n4999\n") and len(files) == 13


@pytest.mark.parametrize("fault", [KeyboardInterrupt, MemoryError])
@pytest.mark.thorough
def test_an_interruption_keeps_what_earlier_calls_wrote(fault, card):
    """MicroPython takes Ctrl-C only at a branch. Between two lines, the log may only say so."""
    target, silent = 0, 0
    while True:
        target += 5 if SOAK else 23
        device, lines, accepted = card.copy(), [0], b""

        def trace(frame, event, argument, lines=lines, target=target):
            lines[0] += event == "line"
            if event == "line" and lines[0] == target:
                raise fault
            return trace

        log = RingLog(device, "/logs", 12, 1300)
        pending = b""
        try:
            with traced(trace):
                for i in range(9):
                    pending = b"%d" % i * (100 + 90 * i)
                    log.write(pending)
                    accepted, pending = accepted + pending, b""
                    if i % 4 == 1:
                        log.flush()
        except fault:
            if log._lock.locked():  # CPython, unlike a board, can be stopped with it held.
                continue
        else:
            break
        try:
            log.write(b"last")
            log.close()
            accepted, silent = (accepted, accepted + pending), silent + 1
            assert b"".join(contents(device, "/logs")) in [a + b"last" for a in accepted], target
        except OSError as told:
            kept = b"".join(contents(device, "/logs"))
            assert "undid" in str(told) and (accepted + pending).startswith(kept)
        assert check(device) == []
    assert silent > 50


def test_one_garbled_read_changes_nothing(card):
    with RingLog(card, "/logs", 12, 1300) as log:
        for i in range(3000):
            print(i, file=log)

    def boot(bad):
        device, reads = card.copy(), []
        real = device.readblocks

        def garbling(first, buf):
            real(first, buf)
            reads.append(first)
            if len(reads) == bad:
                for at in range(5, len(buf), 9):
                    buf[at] ^= 1

        device.readblocks = garbling
        with RingLog(device, "/logs", 12, 1300) as log:
            log.write("more\n" * 300)
        del device.readblocks
        return contents(device, "/logs"), check(device), len(reads)

    *due, reads = boot(0)
    assert all(list(boot(bad)[:2]) == due for bad in range(1, reads + 1))


@pytest.mark.thorough
def test_a_program_that_uses_it_can_be_swept(tmp_path):
    main = """
        import time
        from lean_mpy.ring import RingLog
        from lean_ports import rp2
        log = RingLog(rp2.sdcard(), "/logs", files=2, file_size=40, header="n,word")
        for i in range(1000):
            print(i, "word", sep=",", file=log)
            if i % 3 == 2:
                log.flush()
            time.sleep(1)
    """
    board = SimulatedBoard(tmp_path / "card.img", 1 << 20)
    leanfs("ring", board.image, "/logs", "--files", "2", "--file-size", "40")
    result = board.sweep(project(tmp_path, main, mount=False), seconds=10)
    assert result.cuts > 20 and result.rows_lost == 3 and result.worst_file.startswith("/logs/0")


NETWORK = """
STA_IF = 0
class WLAN:
    def __init__(self, interface): pass
    def active(self, on): pass
    def connect(self, ssid, password): pass
"""
REQUESTS = """
import json, time
class Answer:
    status_code = 200
    def close(self): pass
def post(url, data, timeout):
    if time.time() // 60 % 3 == 0:
        raise OSError(113)
    print("POST", json.dumps(data.decode()))
    return Answer()
"""


def test_the_upload_example_sends_each_row_once(tmp_path):
    folder = project(tmp_path, (EXAMPLES / "upload.py").read_text(), mount=False)
    board = SimulatedBoard(tmp_path / "card.img")
    board.modules.update(network=NETWORK, requests=REQUESTS)
    output = "".join(board.run(folder, cut_after_seconds=200).output for _ in range(2))
    posts = [json.loads(line[5:]) for line in output.splitlines() if line.startswith("POST")]
    logged = board.read("/ring/0000000001.log").decode()
    assert "wait for the next try" in output
    assert logged.startswith("".join(posts)) and "".join(posts).count("\n") > 300
