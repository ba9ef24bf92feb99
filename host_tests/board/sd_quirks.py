"""The SPI driver against the cards and buses that people own, and what it may cost a board."""

import sys

from harness import EIO, ENODEV, EROFS, raises
from sd_driver import DATA, SYNC, driver, round_trip, slot, store

from lean_tools.sim import Faults, MemoryDevice, PowerCut

EACCES = 13
SECOND = 1_000_000


def test_busy_after_cmd55():
    for busy_us in (300, 2000, 50_000):
        card = slot(timing={"cmd55_us": busy_us, "call_us": 20})
        round_trip(driver(card))
        assert card.violations == []


def test_a_card_that_refuses_cmd25():
    for options in ({}, {"shared": True}, {"verify": True}):
        card = slot(refuse_cmd25=True)
        sd = driver(card, **options)
        round_trip(sd)
        round_trip(sd, 8)
        assert (card.commands[25], card.commands[24], sd.retries) == (1, 6, 0)
        assert card.violations == []
    sd = driver(card)
    card.faults.write_status = 4
    with raises(EIO, "status after write"):
        store(sd)


def test_the_last_sector_is_written_alone():
    card = slot(cmd25_fails_at_end=True)
    sd = driver(card)
    round_trip(sd, 2047, DATA[:512])
    assert 25 not in card.commands
    round_trip(sd, 2042, DATA * 2)
    for sector in range(2044, 2048):  # A stream that runs up to the end across calls.
        sd.writeblocks(sector, DATA[:512])
    sd.ioctl(SYNC, 0)
    assert card.device.sectors[2047] == DATA[:512] and card.violations == []


def test_miso_low_until_cmd0_starts_within_a_second():
    card = slot(miso="low until CMD0")
    sd = driver(card)
    assert card.now_us < SECOND / 2
    round_trip(sd)
    card.power_on()
    before = card.now_us
    round_trip(sd)
    assert card.now_us - before < SECOND * 0.6


def test_no_card_and_a_dead_bus_fail_fast():
    for miso, limit_us in (("high", SECOND * 0.15), ("low", SECOND * 0.6)):
        card = slot()
        sd = driver(card)
        card.faults.miso = miso
        for call in (store, store, lambda sd: sd.starts(), lambda _, card=card: driver(card)):
            before = card.now_us
            with raises(ENODEV, "CMD0"):
                call(sd)
            assert card.now_us - before < limit_us


def test_a_reset_during_a_long_stall_waits_it_out():
    card = slot(timing={"sector_us": 2 * SECOND, "call_us": 2000})
    driver(card).writeblocks(5, DATA[:512])
    driver(card)
    assert card.device.sectors[5] == DATA[:512] and card.violations == []


def test_long_waits_call_the_hook_and_short_ones_do_not():
    card = slot(timing={"start_us": 900_000}, miso="low until CMD0")
    fed = [0]
    sd = driver(card, on_wait=lambda: fed.append(card.now_us))
    card.timing.write_us = 2 * SECOND
    store(sd)
    assert max(b - a for a, b in zip(fed, fed[1:] + [card.now_us])) < 50_000
    card.timing.write_us = 2000
    fed.clear()
    round_trip(sd)
    assert len(fed) <= 1  # It is due every 50 ms in any case.


def test_long_work_of_short_waits_calls_the_hook():
    card = slot()
    fed = []
    sd = driver(card, on_wait=lambda: fed.append(card.now_us))
    for _ in range(200):
        round_trip(sd)
    assert card.now_us > SECOND
    assert max(b - a for a, b in zip(fed, fed[1:] + [card.now_us])) < 100_000


def test_unusable_cards_are_named():
    with raises(EACCES, "locked with a password"):
        driver(slot(locked=True))
    card = slot(kind="mmc")
    with raises(ENODEV, "MMC"):
        driver(card)
    assert card.now_us < SECOND / 2


def test_a_card_that_has_turned_read_only():
    for faults in ({"read_only": True}, {"write_protected": True}, {"write_status": 0x20}):
        card = slot()
        sd = driver(card)
        store(sd)
        card.faults = Faults(**faults)
        back = bytearray(len(DATA))
        for _ in range(2):
            with raises(EROFS, "read-only"):
                sd.writeblocks(5, bytes(512))
                sd.ioctl(SYNC, 0)
            sd.readblocks(5, back)
            assert back == DATA
        assert sd.info()["write_protected"] == ("write_protected" in faults)


def test_an_overrun_is_retried():
    card = slot(rx_overruns=2)
    sd = driver(card)
    round_trip(sd)
    assert sd.retries == 2
    card.faults.rx_overruns = 99
    with raises(EIO):
        sd.readblocks(5, bytearray(512))
    assert sd.retries == 2 + 7


def test_a_sync_ends_a_read_and_lets_go_of_the_bus():
    card = slot()
    sd = driver(card)
    sd.readblocks(0, bytearray(1024))
    assert card.selected and card.controller.transfer == 18
    sd.ioctl(SYNC, 0)
    assert not card.selected and not card.controller.transfer


def test_starts_counts_a_card_that_was_out():
    for shared in (False, True):
        card = slot()
        sd = driver(card, shared=shared)
        for before in (store, lambda sd: sd.readblocks(0, bytearray(1024))):
            before(sd)
            count = sd.starts()
            moved = card.bytes_moved
            assert sd.starts() == count and card.bytes_moved - moved < 32 and not card.selected
            before(sd)
            card.power_on()
            assert sd.starts() == count + 1
        sd.writeblocks(5, DATA)
        assert sd.starts() == count + 1 and not card.selected and card.violations == []
        card.remove()
        with raises(ENODEV, "no card"):
            sd.starts()
        card.insert(MemoryDevice(1 << 20), serial=2)
        with raises(ENODEV, "another card"):
            sd.starts()


def test_starts_reports_writes_that_were_lost():
    card = slot()
    sd = driver(card)
    sd.writeblocks(5, DATA)
    card.power_on()
    with raises(EIO):
        sd.starts()
    assert sd.lost_writes == 1 and sd.starts() == 2


def test_a_restart_imports_nothing():
    card = slot()
    sd = driver(card, verify=True)
    loaded = {name: sys.modules.pop(name) for name in list(sys.modules) if "lean_ports" in name}
    path = sys.path[:]
    sys.path[:] = []
    try:
        card.power_on()
        round_trip(sd)
        sd.ioctl(1, 0)
    finally:
        sys.path[:] = path
        sys.modules.update(loaded)
    assert sd.starts() == 2


def test_a_cut_can_ruin_a_whole_page():
    kept = DATA[:512]
    for ruin, fill in (("zeros", 0), ("ones", 255), ("garbage", None), ("unreadable", None)):
        card = slot(ruin_page=ruin, cut_at_sector=0)
        card.device.writeblocks(0, kept * 96)
        with raises(PowerCut):
            driver(card).writeblocks(40, kept)
        card.power_on()
        stored = [card.device.sectors.get(n, bytes(512)) for n in range(96)]
        assert [n for n in range(96) if stored[n] != kept] == list(range(32, 64))
        assert fill is None or stored[33] == bytes((fill,)) * 512
    sd = driver(card)
    with raises(EIO, "read: saw 0x04"):
        sd.readblocks(63, bytearray(512))
    round_trip(sd, 63)


def test_a_read_garbled_inside_the_card_passes_the_crc():
    for faults in ({"garble_read_at": 6}, {"garble_read_after": 1}):
        sd = driver(slot(**faults))
        store(sd)
        back = bytearray(len(DATA))
        sd.readblocks(5, back)
        assert [back[n : n + 512] == DATA[n : n + 512] for n in (0, 512, 1024)] == [1, 0, 1]
        sd.readblocks(5, back)
        assert back == DATA and sd.retries == 0
