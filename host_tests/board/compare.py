"""The same faults over LEAN, FAT and littlefs, on MicroPython. Run by `make compare`."""

from lean_mpy.fsck import check
from lean_tools.bench.on_card import attach, mkfs
from support import pages, sweep, workloads
from support.model import DIRECTORY, view

KINDS = ("LEAN", "FAT", "littlefs")


def cuts(kind):
    card = sweep.Card(1 << 20)
    mkfs(kind, card)
    recording = sweep.record(card, lambda c: attach(kind, c), [], workloads.common(), False)
    for cut in sweep.CUTS:
        count, faults = sweep.judge_cuts(
            *recording, lambda c: view(attach(kind, c), False), kinds=(cut,)
        )
        yield "%d of %d" % (len(faults), count)


def logged(kind):
    """Three closed logs, and a fourth whose power fails just after a flush."""
    card = sweep.Card(512 << 10, fill=b"\0")
    mkfs(kind, card)
    fs = attach(kind, card)
    fs.mkdir("/logs")
    rows = set()
    for letter in "abcd":
        file = fs.open("/logs/%s.csv" % letter, "ab")
        for flush in range(200):
            new = [pages.row(letter, 4 * flush + i) for i in range(4)]
            file.write(b"".join(new))
            file.flush()
            rows.update(new)
        if letter != "d":
            file.close()
    return card.copy(), rows


def tolerant(action, *args):
    try:
        return action(*args)
    except (OSError, UnicodeError):
        return None


def piece(fs, path, at, size):
    """A handle that has met an error may be of no more use, so each piece gets its own."""
    file = fs.open(path, "rb")
    file.seek(at)
    return file.read(size)


def readable_rows(kind, card):
    """In any file at all, going on past errors."""
    fs = tolerant(attach, kind, card)
    rows, todo = set(), [""] if fs else []
    for base in todo:
        listing = tolerant(fs.ilistdir, base or "/") or iter(())
        while len(todo) < 50 and (entry := tolerant(next, listing, None)):
            path = base + "/" + entry[0]
            if entry[1] == DIRECTORY:
                todo.append(path)
            elif entry[3] <= 1 << 20:
                pieces = [tolerant(piece, fs, path, 0, entry[3])]
                if pieces[0] is None:
                    pieces = [tolerant(piece, fs, path, i, 512) for i in range(0, entry[3], 512)]
                rows |= pages.rows_of(b"".join([data or b"" for data in pieces]))
    return rows


def ruins(kind, repair):
    card, rows = logged(kind)
    assert readable_rows(kind, card.copy()) == rows
    worst = 0
    for how in pages.RUINS:
        losses = []
        for page in range(card.sector_count * card.sector_size // pages.PAGE):
            ruined = card.copy()
            due = rows - pages.ruin_page(ruined, page, how)
            if repair:
                check(ruined, repair=True)
            losses.append(len(due - readable_rows(kind, ruined)))
        worst = max(worst, max(losses))
        yield "%d of %d" % (len(losses) - losses.count(0), len(losses))
    yield "%d of %d" % (worst, len(rows))


def show(name, cells):
    print("| %s | %s |" % (name, " | ".join(list(cells))))


print("Cuts that did damage: clean, garbage, half, unreadable, unsynced writes lost")
for kind in KINDS:
    show(kind, cuts(kind))
print("Pages that cost rows stored elsewhere: zeros, 0xFF, garbage, unreadable; most rows lost")
show("LEAN, repaired", ruins("LEAN", True))
for kind in KINDS:
    show(kind, ruins(kind, False))
