"""The capacity probe against honest, counterfeit and failing cards."""

from harness import EIO, raises
from sd_driver import driver, slot

from lean_mpy.storage.capacity import check_capacity
from lean_tools.sim import MemoryDevice

MIB = 1 << 20


class Fake(MemoryDevice):
    """`place` says where a sector really is, or None."""

    def __init__(self, size, place=lambda sector: sector, sector_size=512):
        super().__init__(size, sector_size, b"old data ")
        self.place = place
        for sector in (0, 1, 64, 2048):
            self.sectors[sector] = (b"%07d," % sector) * (sector_size // 8)
        self.before = self.sectors.copy()

    def readblocks(self, sector, buf):
        if self.place(sector) is None:
            buf[:] = bytes(len(buf))
        else:
            super().readblocks(self.place(sector), buf)

    def writeblocks(self, sector, buf):
        if self.place(sector) is not None:
            super().writeblocks(self.place(sector), buf)


def assert_holds(claimed, real, place):
    device = Fake(claimed, place)
    with raises(EIO, "but holds %d MiB (%d sectors)" % (real // 2048, real)):
        check_capacity(device)
    assert device.sectors == device.before


def test_an_honest_card_passes_quickly_and_unchanged():
    for size, sector_size in ((4096, 512), (3 * MIB + 512, 512), (2 << 40, 512), (99 * MIB, 4096)):
        device = Fake(size, sector_size=sector_size)
        check_capacity(device)
        assert device.sectors == device.before and device.writes <= 64 and device.reads < 600


def test_cards_that_wrap():
    for claimed, real in (
        (64 * MIB, 8 * 2048),
        (64 * MIB, 63 * 2048),
        (4 * MIB, 5001),
        (64 << 30, 7600 * 2048),
        (1 << 40, 16 * 2048),
        (1 << 40, 3 * 2048),
    ):
        assert_holds(claimed, real, lambda sector, real=real: sector % real)


def test_cards_that_drop():
    for real in (0, 1, 5001, 8 * 2048, 64 * 2048 - 1):
        assert_holds(64 * MIB, real, lambda sector, real=real: sector if sector < real else None)
    # One keeps its very end, where a partition table's copy goes; one has a bin for the rest.
    assert_holds(64 * MIB, 9000, lambda sector: None if 9000 <= sector < 131000 else sector)
    assert_holds(64 * MIB, 9000, lambda sector: min(sector, 9000))


def test_a_card_that_answers_from_its_last_write():
    class Cached(Fake):
        last = None, None

        def writeblocks(self, sector, buf):
            self.last = sector, bytes(buf)
            super().writeblocks(sector, buf)

        def readblocks(self, sector, buf):
            super().readblocks(sector, buf)
            if sector == self.last[0]:
                buf[:] = self.last[1]

    with raises(EIO, "holds 4 MiB"):
        check_capacity(Cached(64 * MIB, lambda sector: sector if sector < 8192 else None))


def test_a_fault_at_any_step_leaves_the_rest_as_it_was():
    class Failing(Fake):
        def writeblocks(self, sector, buf):
            super().writeblocks(sector, buf)
            if self.writes == self.fail_at:
                raise self.fault

    for fail_at in range(1, 65):
        for fault in (OSError(EIO, "injected"), KeyboardInterrupt("injected")):
            device = Failing(MIB // 4)
            device.fail_at, device.fault = fail_at, fault
            with raises(type(fault), "injected"):
                check_capacity(device)
            assert device.sectors == device.before, (fail_at, fault)


def test_through_the_driver():
    check_capacity(driver(slot(64 << 10, "sdsc2")))
    for how in ("wrap", "drop"):
        card = slot(64 << 10, "sdsc2", real_size=20 << 10, past_real_size=how)
        with raises(EIO, "(40 sectors)"):
            check_capacity(driver(card))
        assert card.device.sectors == {} and card.violations == []
