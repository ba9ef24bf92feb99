"""After Ctrl-C in a change of structure, open files go on in a new mount, or say why not."""

import errno
import itertools
from contextlib import suppress

import pytest

from lean_mpy.layout.directory import HEADER_SIZE
from support import judge, surgery
from support.stopping import NEW, OLD, at_write, content, pulled_at_read, stopping

JOURNAL_AT = 168  # In the superblock.


def log_then_interrupt(card, fs, row):
    """Returns the open log, which the next call has to carry over."""
    log = fs.open("/old", "ab")
    log.write(row)
    log.flush()
    with at_write(card, 0):
        fs.mkdir("/d")
    return log


def edit_elsewhere(card, edit=lambda fs: fs.mkdir("/pc")):
    edited = card.copy()
    elsewhere = judge.mounted(edited)
    edit(elsewhere)
    elsewhere.umount()
    card.sectors = edited.sectors.copy()


def edit_around_the_journal(card, journal):
    before = card.copy()
    edit_elsewhere(card)
    for sector in range(journal.first, journal.first + journal.stride + journal.capacity + 1):
        card.sectors[sector] = before.sectors.get(sector, card.blank)


@pytest.mark.parametrize("reads_before_it_is_pulled", [None, *range(0, 24, 2)])
def test_a_card_that_was_edited_while_the_program_stood_still(prepared, reads_before_it_is_pulled):
    card = prepared.copy()
    fs = judge.mounted(card)
    log = log_then_interrupt(card, fs, NEW)
    if reads_before_it_is_pulled is not None:
        with pulled_at_read(card, reads_before_it_is_pulled):
            fs.stat("/old")
    edit_elsewhere(card, lambda elsewhere: elsewhere.remove("/old"))
    edited = card.sectors.copy()
    with pytest.raises(OSError, match=r"the card was changed|open the file again"):
        log.write(NEW)
        log.flush()
    assert card.sectors == edited


def test_an_edit_by_an_implementation_that_leaves_our_journal_alone(prepared):
    card = prepared.copy()
    fs = judge.mounted(card)
    log = log_then_interrupt(card, fs, b"row\n")
    edit_around_the_journal(card, fs._guard.volume.journal)
    edited = card.sectors.copy()
    with pytest.raises(OSError, match="open the file again"):
        log.write(NEW)
    assert card.sectors == edited


@pytest.mark.parametrize("reads_before_it_is_pulled", [None, *range(24)])
@pytest.mark.parametrize("call", ["close", "sync"])
def test_a_rewrite_that_cannot_be_carried_over_is_reported(
    prepared, reads_before_it_is_pulled, call
):
    for size, count in itertools.product((100, 3000), range(4)):
        card = prepared.copy()
        fs = judge.mounted(card)
        with fs.open("/old", "wb") as file:
            file.write(OLD[:900])
        fs.umount()
        file = fs.open("/old", "wb")
        file.write(NEW[:size])
        with at_write(card, count):
            file.flush()
        if reads_before_it_is_pulled is not None:
            with pulled_at_read(card, reads_before_it_is_pulled):
                fs.stat("/old")
        edit_elsewhere(card)
        with suppress(OSError):
            fs.stat("/old")
        with suppress(OSError):
            file.close() if call == "close" else fs.sync()
            assert content(card, "/old") == NEW[:size], (size, count)


def test_it_goes_on_after_the_card_lost_a_write_of_the_carrying_over(prepared):
    for count in range(4):
        card = prepared.copy()
        card.lost_writes = 0
        fs = judge.mounted(card)
        log_then_interrupt(card, fs, b"row\n")
        with at_write(card, count, OSError(errno.EIO)):
            fs.stat("/old")
            continue
        card.lost_writes += 1
        with fs.open("/old", "ab") as again:
            again.write(b"end")
        assert content(card, "/old") == OLD + b"row\nend"


@pytest.mark.parametrize("count", range(4))
def test_umount_reports_a_rewrite_that_could_not_be_carried_over(prepared, count):
    card = prepared.copy()
    fs = judge.mounted(card)
    fs.open("/old", "wb").write(NEW)
    with at_write(card, count):
        fs.mkdir("/d")
    edit_around_the_journal(card, fs._guard.volume.journal)
    with pytest.raises(OSError, match=r"undid unflushed writes|the card was changed"):
        fs.umount()


@pytest.mark.parametrize("trace", ["the superblock is as before", "the journal is dropped"])
def test_no_row_goes_into_a_file_that_took_the_logs_blocks(prepared, trace):
    card = prepared.copy()
    clean, fs = surgery.Patient(card.copy()), judge.mounted(card)
    log = fs.open("/old", "ab")
    if trace == "the journal is dropped":
        log.write(b"row\n")
        log.flush()
    with at_write(card, 0):
        fs.mkdir("/d")
    if trace == "the journal is dropped":
        edit_around_the_journal(card, fs._guard.volume.journal)
        elsewhere = surgery.Patient(card)
        elsewhere.set_entry("/old", HEADER_SIZE, b"new")
        elsewhere.set_super(JOURNAL_AT, "<Q", 0)
    else:
        elsewhere = surgery.Patient(card, clean.was)
        elsewhere.set_entry("/old", HEADER_SIZE, b"new")
        for block in (clean.was.primary, clean.was.backup):
            elsewhere.poke(block, 0, clean.peek(block, 0, clean.was.size))
    edited = card.sectors.copy()
    with pytest.raises(OSError, match="open the file again"):
        log.write(b"row\n")
    assert card.sectors == edited


@pytest.mark.parametrize("mode", ["ab", "wb"])
@pytest.mark.parametrize("is_readable", [False, True])
def test_no_file_goes_on_from_an_older_commit(prepared, monkeypatch, mode, is_readable):
    def ctrl_c(*_):
        raise KeyboardInterrupt

    card = prepared.copy()
    fs = judge.mounted(card)
    file = fs.open("/old", mode)
    for number, piece in enumerate((NEW[:100], NEW)):
        file.write(piece)
        fs.mkdir(f"/{number}")
    file.write(NEW[:100])
    monkeypatch.setattr(fs._guard.volume, "create", ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        fs.mkdir("/d")
    in_newest_commit = fs._guard.volume.disk.last_commit + 1
    if is_readable:
        card.sectors[in_newest_commit] = b"\xa5" * 512
    else:
        card.unreadable.add(in_newest_commit)
    with pytest.raises(OSError):
        file.write(b"end")
    with suppress(OSError):
        fs.umount()
    card.unreadable.clear()
    assert content(card, "/old").rstrip(b"N") == OLD


@pytest.mark.parametrize("fault", ["sector 0", "the last commit", "a reader's inode", "read-only"])
def test_a_lasting_fault_does_not_wedge_the_volume(prepared, fault):
    def refuse(*_):
        raise OSError(errno.EROFS, "injected")

    card = prepared.copy()
    if fault == "sector 0":
        card.bad.add(0)
    fs = judge.mounted(card)
    fs.open("/other", "rb").read(1)
    inode = fs._guard.volume.blocks.sector(fs.stat("/other")[1])
    log_then_interrupt(card, fs, b"row\n")
    if fault == "the last commit":
        card.unreadable.add(fs._guard.volume.disk.last_commit)
    elif fault == "a reader's inode":
        card.bad.add(inode)
    elif fault == "read-only":
        card.writeblocks = refuse
    with suppress(OSError):
        fs.stat("/old")
    assert fs.stat("/old")[6] >= len(OLD)


def test_sync_stops_reporting_a_loss_once_every_file_is_closed(prepared):
    for count, reads in itertools.product((10, 40, 88), range(0, 30, 2)):
        card = prepared.copy()
        fs = judge.mounted(card)
        log, other = fs.open("/old", "ab"), fs.open("/other", "ab")
        log.write(b"row\n")
        log.flush()
        with suppress(KeyboardInterrupt), stopping(fs, count):
            log.reserve(90_000)
        with pulled_at_read(card, reads):
            fs.stat("/old")
        edit_elsewhere(card)
        for call in (fs.sync, fs.sync, log.close, other.close, fs.sync):
            with suppress(OSError):
                call()
        fs.sync()
        assert content(card, "/old") == OLD + b"row\n", (count, reads)


def test_a_close_that_failed_is_not_reported_again(prepared):
    card = prepared.copy()
    fs = judge.mounted(card)
    log = fs.open("/old", "ab")
    log.write(b"row\n")
    with at_write(card, 0, OSError(errno.EIO)):
        log.close()
        pytest.fail("the close succeeded")
    fs.sync()
    assert content(card, "/old") == OLD
