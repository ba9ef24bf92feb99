"""`flush`, `close`, `sync` and `umount` return only if every write that they cover is on the card.

Each test makes one call fail at every point in turn, and then asks again.
"""

from contextlib import contextmanager, suppress

import pytest

from lean_mpy import LeanVfs
from support import judge, sweep
from support.tracing import traced

OLD, NEW = b"old content\n", b"new\n"


def append(fs):
    file = fs.open("/f", "ab")
    file.write(NEW)
    return file, OLD + NEW


def append_after_a_flush(fs):
    """The second write is small enough to go straight into the sector in hand."""
    file, content = append(fs)
    file.flush()
    file.write(NEW)
    return file, content + NEW


def rewrite(fs):
    file = fs.open("/f", "wb")
    file.write(NEW)
    return file, NEW


def rewrite_beside_other_work(fs):
    file, content = rewrite(fs)
    fs.mkdir("/beside")
    return file, content


def empty_beside_other_work(fs):
    file = fs.open("/f", "wb")
    fs.mkdir("/beside")
    return file, b""


def overwrite(fs):
    file = fs.open("/f", "r+b")
    file.write(NEW)
    return file, NEW + OLD[len(NEW) :]


CHANGES = [
    append,
    append_after_a_flush,
    rewrite,
    rewrite_beside_other_work,
    empty_beside_other_work,
    overwrite,
]
CALLS = {
    "flush": lambda fs, file: file.flush(),
    "close": lambda fs, file: file.close(),
    "sync": lambda fs, file: fs.sync(),
    "umount": lambda fs, file: fs.umount(),
    "mkdir": lambda fs, file: fs.mkdir("/d"),
}


@contextmanager
def device_error(card, count):
    """Fail the device's call number `count`, whichever kind it is."""
    left = [count]

    def failing(real):
        def call(*args):
            left[0] -= 1
            if left[0] == -1:
                raise OSError(5, "injected")
            return real(*args)

        return call

    card.readblocks, card.writeblocks = failing(card.readblocks), failing(card.writeblocks)
    yield left
    del card.readblocks, card.writeblocks


@contextmanager
def ctrl_c(card, count):
    """Interrupt the core as it enters a function: each of the first few, then one in seven."""
    left = [count if count < 10 else 7 * count - 60]

    def trace(frame, event, _):
        if frame.f_code.co_name != "__exit__":
            left[0] -= 1
            if left[0] == -1:
                raise KeyboardInterrupt

    with traced(trace):
        yield left


@pytest.fixture(scope="module")
def prepared():
    card = sweep.Card(64 << 10)
    LeanVfs.mkfs(card)
    fs = judge.mounted(card)
    fs.open("/f", "wb").write(OLD)
    fs.umount()
    return card


@pytest.mark.parametrize("fault", [device_error, ctrl_c])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    ("first", "then"),
    [
        ("flush", "flush"),
        ("flush", "close"),
        ("sync", "sync"),
        ("sync", "close"),
        ("mkdir", "close"),
        ("mkdir", "umount"),
    ],
)
def test_a_later_call_does_not_forget_a_fault(prepared, change, fault, first, then):
    refusals = 0
    for count in range(1000):
        card = prepared.copy()
        fs = judge.mounted(card)
        file, content = change(fs)
        with fault(card, count) as left, suppress(OSError, KeyboardInterrupt):
            CALLS[first](fs, file)
        if left[0] >= 0:
            break
        try:
            CALLS[then](fs, file)
        except OSError:
            refusals += 1
        else:
            assert LeanVfs(card).open("/f", "rb").read() == content, count
    assert refusals or fault is ctrl_c


def test_a_loss_that_nobody_was_told_of_outlasts_opening_the_file_again(prepared):
    card = prepared.copy()
    fs = judge.mounted(card)
    fs.open("/f", "ab").write(b"dropped, and then lost")
    with device_error(card, 0), pytest.raises(OSError, match="injected"):
        fs.mkdir("/d")
    fs.open("/f", "ab").write(NEW)
    with pytest.raises(OSError, match="undid"):
        fs.umount()
    assert LeanVfs(card).open("/f", "rb").read() == OLD + NEW


def test_a_fault_that_undid_nothing_is_not_held_against_a_file(prepared):
    card = prepared.copy()
    fs = judge.mounted(card)
    file, content = append(fs)
    file.flush()
    card.writeblocks = lambda *_: -5
    with pytest.raises(OSError, match="reported a failure"):
        fs.mkdir("/d")
    del card.writeblocks
    file.close()
    fs.sync()
    fs.umount()
    assert judge.assert_plain_lean(card).files["/f"].data == content
