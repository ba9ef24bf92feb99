"""The flash behind a card's controller, and the ways in which it loses what it was given."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from lean_ports.protocols import Bytes

    from .card import SimulatedCard

_FILLS = {"zeros": b"\0" * 512, "ones": b"\xff" * 512}
_GARBLE_EVERY = 64  # Bytes.


class Flash:
    def __init__(self, card: "SimulatedCard") -> None:
        self.card = card
        self.unreadable: set[int] = set()  # Until they are written again.

    def _locate(self, sector: int) -> "int | None":
        """Where a sector really is. A counterfeit card may have no place for it."""
        faults = self.card.faults
        if faults.real_size is None or sector < faults.real_size // 512:
            return sector
        return sector % (faults.real_size // 512) if faults.past_real_size == "wrap" else None

    def read(self, sector: int) -> "bytearray | None":
        """Returns None for a sector that the card knows it cannot read."""
        faults = self.card.faults
        place = self._locate(sector)
        if sector == faults.read_error_at or place in self.unreadable:
            return None
        data = bytearray(512)
        if place is not None:
            self.card.device.readblocks(place, data)
        if sector == faults.garble_read_at or faults.garble_read_after == 0:
            faults.garble_read_at = faults.garble_read_after = None
            for start in range(0, 512, _GARBLE_EVERY):
                self.card.noise.flip_bit(data, start, _GARBLE_EVERY)
        elif faults.garble_read_after:
            faults.garble_read_after -= 1
        return data

    def write(self, sector: int, data: "Bytes") -> None:
        place = self._locate(sector)
        if place is not None:
            self.card.device.writeblocks(place, data)
            self.unreadable.discard(place)

    def tear(self, sector: int) -> None:
        """The power failed while this sector was being programmed."""
        card = self.card
        ruin = card.faults.ruin_page
        count = card.faults.page_size // 512 if ruin else 1
        first = sector - sector % count
        for lost in range(first, min(first + count, card.sectors)):
            self.write(lost, _FILLS.get(ruin or "") or card.noise.garbage(512))
            place = self._locate(lost)
            if ruin == "unreadable" and place is not None:
                self.unreadable.add(place)
