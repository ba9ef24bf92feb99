"""What earlier calls wrote is kept through Ctrl-C, a MemoryError or a stack overflow."""

import itertools
from contextlib import suppress

import pytest

from lean_mpy import LeanVfs
from lean_mpy.vfs import handle
from support import judge
from support.stopping import NEW, OLD, at_write, content, stopping

FAULTS = (KeyboardInterrupt, MemoryError, RuntimeError)


def trials(prepared, stride):
    for count in range(0, 10**6, 1 if judge.SOAK else stride):
        card = prepared.copy()
        yield count, card, judge.mounted(card)


@pytest.mark.parametrize(("path", "mode"), [("/new", "wb"), ("/old", "ab"), ("/old", "wb")])
def test_a_logger_keeps_every_row_that_was_accepted(prepared, path, mode):
    for count, card, fs in trials(prepared, 13):
        fault = FAULTS[count % 3]
        accepted, row = OLD if mode == "ab" else b"", b""
        bystander = fs.open("/other", "ab")
        bystander.write(NEW)
        log = fs.open(path, mode)
        if path == "/new":  # Until it has a row, going back may take the empty file with it.
            accepted = b"first"
            log.write(accepted)
        with suppress(fault), log, stopping(fs, count, fault) as fired:
            for number in range(24):
                row = b"%02d" % number * (1500 if number % 8 == 7 else 90)
                log.write(row)
                accepted, row = accepted + row, b""
                if number == 17:
                    log.flush()
        bystander.close()
        untouched = OLD if path == "/old" and not accepted else accepted
        assert content(card, path) in (untouched, accepted + row), (count, fired)
        assert content(card, "/other") == OLD + NEW, (count, fired)
        if not fired:
            break
    assert count > 400


@pytest.mark.parametrize("fault", FAULTS)
def test_a_rewrite_in_one_write_gives_old_or_new(prepared, fault):
    for count, card, fs in trials(prepared, 7):
        with suppress(fault), fs.open("/old", "wb") as file, stopping(fs, count, fault) as fired:
            file.write(NEW)
        assert content(card, "/old") in (OLD, NEW), (count, fired)
        if not fired:
            break
    assert count > 50


def test_an_open_that_fails_empties_nothing(prepared, monkeypatch):
    def no_memory(*_):
        raise MemoryError

    card = prepared.copy()
    fs = judge.mounted(card)
    monkeypatch.setattr(handle, "array", no_memory)
    with pytest.raises(MemoryError):
        fs.open("/old", "wb")
    fs.umount()
    assert content(card, "/old") == OLD


def test_an_empty_rewrite_outlasts_its_interrupted_flush(prepared):
    for count, card, fs in trials(prepared, 5):
        file = fs.open("/old", "wb")
        file.reserve(9000)
        with suppress(KeyboardInterrupt), stopping(fs, count) as fired:
            file.flush()
        file.write(NEW)
        file.close()
        assert content(card, "/old") == NEW, (count, fired)
        if not fired:
            break
    assert count > 50


def test_a_write_that_first_makes_room_among_many_open_files(prepared):
    paths = [f"/{number}" for number in range(17)]
    crowded = prepared.copy()
    fs = judge.mounted(crowded)
    for path in paths:
        fs.open(path, "wb").write(b"old")
    fs.umount()
    for count, card, fs in trials(crowded, 23):
        log = fs.open("/old", "ab")
        for path in paths:
            fs.open(path, "wb").write(b"new")
        fs.stat(paths[-1])
        with suppress(KeyboardInterrupt), stopping(fs, count) as fired:
            log.write(bytes(40000))
        fs.umount()
        files = judge.recover(card)
        assert [files[path][3] for path in paths] == [b"new"] * 17, (count, fired)
        if not fired:
            break
    assert count > 100


@pytest.mark.parametrize("fault", FAULTS)
def test_a_call_that_only_reads_undoes_nothing(prepared, fault):
    for count, card, fs in trials(prepared, 7):
        log = fs.open("/old", "wb")
        log.write(NEW)
        with suppress(fault), stopping(fs, count, fault) as fired:
            list(fs.ilistdir("/"))
            fs.stat("/old")
            fs.open("/other", "rb").read()
        log.close()
        assert content(card, "/old") == NEW, (count, fired)
        if not fired:
            break
    assert count > 100


@pytest.mark.parametrize("call", ["read", "readline"])
def test_a_read_that_the_card_fails_consumes_nothing(prepared, call):
    text = b"".join(b"%0299d\n" % number for number in range(60))
    card = prepared.copy()
    with LeanVfs(card).open("/text", "wb") as file:
        file.write(text)
    real, reads = card.readblocks, [0]

    def flaky(*args):
        reads[0] += 1
        if reads[0] % 5 == 0:
            raise OSError(110, "injected")
        real(*args)

    file, got, failures = LeanVfs(card).open("/text", "rb"), b"", 0
    card.readblocks = flaky
    while len(got) < len(text) and failures < 100:
        try:
            got += getattr(file, call)(300)
        except OSError:
            failures += 1
    assert got == text and failures


def test_a_row_that_needed_new_blocks_is_not_lost_in_silence(prepared):
    card = prepared.copy()
    fs = judge.mounted(card)
    log, other = fs.open("/old", "ab"), fs.open("/other", "ab")
    log.write(b"first")
    log.write(NEW * 20)  # This commits the first, and must not count as committed itself.
    with at_write(card, 0, OSError(5, "injected")):
        other.flush()
    with pytest.raises(OSError, match="undid unflushed writes"):
        log.close()


@pytest.mark.parametrize("mode", ["wb", "ab"])
@pytest.mark.parametrize("rows", [[NEW], [NEW, NEW * 10]], ids=["one", "two"])
def test_an_interrupted_flush_and_then_an_interrupted_mkdir(prepared, mode, rows):
    for first, second in itertools.product(range(4), range(6)):
        card = prepared.copy()
        fs = judge.mounted(card)
        file = fs.open("/old", mode)
        for row in rows:
            file.write(row)
        with at_write(card, first):
            file.flush()
        with at_write(card, second):
            fs.mkdir("/d")
        file.write(b"end")
        file.close()
        assert content(card, "/old") == OLD * (mode == "ab") + b"".join(rows) + b"end"


@pytest.mark.parametrize("arrives", [False, True])
def test_a_small_rewrite_goes_on_after_its_interrupted_flush(prepared, arrives):
    for count in range(16):
        card = prepared.copy()
        fs = judge.mounted(card)
        with fs.open("/old", "wb") as file:
            file.write(OLD[:2000])
        fs.umount()
        file = fs.open("/old", "wb")
        file.write(NEW[:100])
        with at_write(card, count, arrives=arrives):
            file.flush()
        file.write(NEW[:1000])
        file.close()
        assert content(card, "/old") == NEW[:1100], count


def test_a_second_interruption_spares_another_files_rewrite(prepared):
    for count in range(30):
        card = prepared.copy()
        fs = judge.mounted(card)
        log, other = fs.open("/log", "ab"), fs.open("/other", "wb")
        log.reserve(50_000)
        other.write(b"new")
        log.flush()
        with at_write(card, 0):
            fs.mkdir("/d")
        with at_write(card, count):
            log.write(bytes(4096))
        other.close()
        assert content(card, "/other") == b"new", count
