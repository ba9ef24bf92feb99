"""Rows that can be told apart anywhere, and ways to ruin a flash page. Runs on MicroPython too."""

from lean_tools.sim.faults import Noise

PAGE = 16384
RUINS = ("zeros", "ones", "garbage", "unreadable")
ROW_SIZE = 64

_FILLER = b"-" * 55 + b">"
_GARBAGE = Noise(6).garbage(2 * PAGE)


def row(letter, index):
    return b"<" + ("%s%06d" % (letter, index)).encode() + _FILLER


def rows_of(data):
    return {b"<" + part[:63] for part in data.split(b"<")[1:] if part[7:63] == _FILLER}


def pages_in_use(card):
    return sorted({sector * card.sector_size // PAGE for sector in card.sectors})


def ruin_sectors(card, sectors, how):
    size = card.sector_size
    for sector in sectors:
        at = sector * (size + 1) % PAGE
        plain = {"zeros": bytes(size), "ones": b"\xff" * size}
        card.sectors[sector] = plain.get(how, _GARBAGE[at : at + size])
        if how == "unreadable":
            card.unreadable.add(sector)


def ruin_page(card, page, how):
    """Returns the rows that lay there, wholly or in part."""
    per_page = PAGE // card.sector_size
    sectors = range(page * per_page, min((page + 1) * per_page, card.sector_count))
    around = range(sectors[0] - 1, sectors[-1] + 2)
    held = b"".join([card.sectors.get(sector, card.blank) for sector in around])
    ruin_sectors(card, sectors, how)
    margin = card.sector_size - ROW_SIZE + 1
    return rows_of(held[margin:-margin])
