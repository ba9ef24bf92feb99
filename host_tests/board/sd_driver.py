"""The SPI driver against each failure that people have reported."""

import os

from harness import EINVAL, EIO, ENODEV, ETIMEDOUT, assert_sound, mount, raises, read, write

from lean_mpy import LeanVfs
from lean_ports.sdspi import SDCard
from lean_tools.sim import Faults, MemoryDevice, SimulatedCard, Timing
from support.workloads import blob

DATA = blob(1536, b"d")
SYNC = 3


def slot(size=1 << 20, kind="sdhc", timing=None, **faults):
    timing = Timing(**dict({"call_us": 200}, **(timing or {})))
    return SimulatedCard(MemoryDevice(size), kind, timing=timing, faults=Faults(**faults))


def driver(card, **options):
    return SDCard(card.spi, card.cs, ticks_ms=card.ticks_ms, **options)


def round_trip(sd, sector=5, data=DATA):
    back = bytearray(len(data))
    sd.writeblocks(sector, data)
    sd.ioctl(SYNC, 0)
    sd.readblocks(sector, back)
    assert back == data
    sd.ioctl(SYNC, 0)


def store(sd):
    sd.writeblocks(5, DATA)
    sd.ioctl(SYNC, 0)


def test_every_command_has_its_crc():
    for crc in (True, False):
        card = slot(checks_every_crc=True)
        sd = driver(card, crc=crc)
        round_trip(sd)
        assert card.violations == [] and sd.write_crc == crc == card.controller.crc_on


def test_cmd59_refused():
    for refusals, confirmed in ((1, True), (99, False)):
        sd = driver(slot(refuse_cmd59=refusals))
        round_trip(sd)
        assert sd.write_crc == confirmed


def test_slow_starters():
    round_trip(driver(slot(timing={"start_us": 900_000}, ignore_cmd0=2)))
    round_trip(driver(slot(kind="sdsc1", timing={"start_us": 900_000})))
    with raises(ETIMEDOUT, "ACMD41"):
        driver(slot(timing={"start_us": 10**9}))


def test_bad_wiring_is_named_in_bounded_time():
    for miso, words in (("low", "held low"), ("high", "saw 0xff (no card"), ("random", "SD CMD")):
        card = slot(miso=miso)
        with raises(OSError, words):
            driver(card)
        assert card.now_us < 5_000_000
    round_trip(driver(slot(miso="low until CMD0")))


def test_capacity_and_addressing():
    for size, kind, name in (
        (128 << 20, "sdsc1", "SDSC v1"),
        (2 << 30, "sdsc2", "SDSC v2"),
        (4 << 30, "sdsc2", "SDSC v2"),
        (32 << 30, "sdhc", "SDHC"),
        (64 << 30, "sdhc", "SDXC"),
        (2 << 40, "sdhc", "SDXC"),
    ):
        card = slot(size, kind)
        sd = driver(card)
        assert (sd.ioctl(4, 0), sd.ioctl(5, 0), sd.info()["kind"]) == (size // 512, 512, name)
        for sector in (0, size // 512 - 1):
            round_trip(sd, sector, DATA[:512])
            assert card.device.sectors[sector] == DATA[:512]
        with raises(EINVAL):
            sd.writeblocks(size // 512 - 1, DATA)
        assert card.violations == []
    assert (sd.info()["product"], sd.info()["serial"], sd.info()["made"]) == ("SIMSD", 1, (2026, 1))


def test_long_waits_pass_and_endless_ones_fail():
    for busy_us in (500_000, 2_000_000):
        round_trip(driver(slot(timing={"read_us": 100_000, "write_us": busy_us})))
    for setting in ("write_us", "sector_us"):
        card = slot(timing={setting: 10**12})
        with raises(ETIMEDOUT, "busy"):
            store(driver(card, write_timeout_ms=1000))
        assert 1_000_000 < card.now_us < 1_200_000
    with raises(ETIMEDOUT, "no data"):
        driver(slot(timing={"read_us": 10**12})).readblocks(0, bytearray(512))


def test_stalls():
    card = slot(timing={"stall_every": 3})
    round_trip(driver(card), data=DATA * 4)
    assert card.now_us > 100_000 and card.violations == []


def test_chip_select_stays_low_and_junk_after_cmd12():
    for shared in (False, True):
        card = slot(cs_aborts=True, junk_after_cmd12=b"\x7f\x3f")
        sd = driver(card, shared=shared)
        round_trip(sd)
        round_trip(sd, 9)
        assert card.violations == [] and sd.retries == 0


def test_late_busy_and_the_last_sectors():
    card = slot(late_busy=True, cmd18_fails_at_end=True)
    sd = driver(card)
    for count in (1, 2, 3, 6):
        round_trip(sd, 2048 - count, blob(512 * count, b"e"))
    assert card.violations == [] and sd.retries == 0


def test_a_shared_bus():
    card = slot()
    sd = driver(card, shared=True)
    back = bytearray(len(DATA))
    for call, buf in ((sd.writeblocks, DATA), (sd.readblocks, back)):
        card.spi.init(baudrate=60_000_000, polarity=1, phase=0)
        card.spi.write(bytes(40))
        call(5, buf)
        assert not card.selected and not card.controller.transfer and card.baudrate == sd.baudrate
    assert back == DATA and card.violations == []


def test_a_dedicated_bus_streams():
    card = slot(timing={"sector_us": 5000})
    sd = driver(card)
    for i in range(4):
        sd.writeblocks(3 * i, DATA)
    assert card.commands[25] == 1 and sd.busy()
    card.now_us += 5000
    assert not sd.busy()
    sd.ioctl(SYNC, 0)
    assert not card.selected and not sd.busy() and card.violations == []


def test_removal_at_every_byte():
    card = slot(timing={"start_us": 0, "write_us": 400, "read_us": 0})
    sd = driver(card)
    start = card.bytes_moved
    round_trip(sd, data=DATA[:1024])
    total = card.bytes_moved - start
    failures = 0
    # Every byte in a soak; else a sample.
    offsets = [n for n in range(total) if os.getenv("LEAN_SOAK") or n % 7 == 0 or n < 30]
    for offset in offsets:
        data = blob(1024, b"%d" % offset)
        card.faults.remove_after = offset
        card.timing.call_us = 20_000
        start = card.now_us
        try:
            round_trip(sd, data=data)
        except OSError:
            failures += 1
        assert card.now_us - start < 6_000_000
        card.faults.remove_after = None
        card.timing.call_us = 200
        card.insert()
        sd.readblocks(0, bytearray(512))
    assert failures > len(offsets) * 9 // 10
    round_trip(sd)


def test_another_card_is_never_written():
    card = slot()
    sd = driver(card)
    other = MemoryDevice(2 << 20)
    card.insert(other, serial=2)
    for _ in range(2):
        with raises(ENODEV, "another card"):
            store(sd)
    assert other.writes == 0
    assert sd.ioctl(1, 0) == 0 and sd.sectors == 4096
    round_trip(sd)


def test_a_card_lost_in_a_stream_is_reported():
    card = slot()
    sd = driver(card)
    sd.writeblocks(5, DATA)
    card.remove()
    card.insert()
    with raises(EIO):
        sd.writeblocks(8, DATA)
    round_trip(sd)


def test_reset_or_ctrl_c_in_mid_transfer():
    for rebuild in (False, True):
        for calls in range(1, 40):
            card = slot(timing={"start_us": 0, "sector_us": 500})
            sd = driver(card)
            sd.writeblocks(100, DATA)
            sd.ioctl(SYNC, 0)
            left = [calls]

            def transfer(sent, card=card, left=left):
                left[0] -= 1
                if left[0]:
                    return SimulatedCard.transfer(card, sent)
                SimulatedCard.transfer(card, sent[: len(sent) // 2 * (len(sent) > 8)])
                raise KeyboardInterrupt

            card.transfer = transfer
            with raises(KeyboardInterrupt):
                round_trip(sd)
                round_trip(sd)
            assert not card.selected
            sd = driver(card) if rebuild else sd
            # If the answer to CMD13 went unseen, the write cannot be vouched for.
            if sd._asked and sd._answer[-1] != 0xFF:
                with raises(EIO, "before it confirmed"):
                    sd.ioctl(SYNC, 0)
            round_trip(sd, 20)
            assert card.device.sectors[102] == DATA[1024:]
            assert all(card.device.sectors.get(5 + i, DATA[:0]) in DATA for i in range(3))
            assert "CMD0 while busy" not in card.violations


def test_the_power_cycle_hook():
    card = slot(miso="high")

    def cycle():
        card.faults.miso = None
        card.power_on()

    round_trip(driver(card, power_cycle=cycle))


def test_rejected_writes():
    for faults, words in (
        ({"write_response": 0x0B}, "write: saw 0x0b"),
        ({"write_response": 0x0D}, "write: saw 0x0d"),
        ({"write_response": 0xFF}, "write: saw 0xff"),
        ({"write_status": 0x10}, "status after write: saw 0x10"),
        ({"drop_writes": True}, "verify"),
    ):
        card = slot(**faults)
        sd = driver(card, verify=True)
        with raises(EIO, words):
            store(sd)
        card.faults = Faults()
        round_trip(sd)


def test_ctrl_c_cannot_swallow_the_status():
    card = slot(write_status=4)
    sd = driver(card)
    sd.writeblocks(5, DATA)

    def transfer(sent):
        received = SimulatedCard.transfer(card, sent)
        if sent[1:2] == b"\x4d":  # CMD13
            del card.transfer
            raise KeyboardInterrupt
        return received

    card.transfer = transfer
    with raises(KeyboardInterrupt):
        sd.ioctl(SYNC, 0)
    with raises(EIO, "before it confirmed"):
        sd.ioctl(SYNC, 0)


def test_a_line_that_falls_low_is_not_a_sector_of_zeros():
    card = slot()
    sd = driver(card)
    round_trip(sd, 5, bytes(1024) + DATA)

    def transfer(sent):
        card.faults.miso = "low" if len(sent) > 500 else card.faults.miso
        return SimulatedCard.transfer(card, sent)

    card.transfer = transfer
    with raises(ENODEV, "held low"):
        sd.readblocks(7, bytearray(512))


def test_a_lost_write_fails_its_flush_whoever_got_the_error():
    card = slot()
    sd = driver(card)
    LeanVfs.mkfs(card.device)
    file = LeanVfs(sd).open("/log", "ab")
    file.reserve(9000)
    card.faults.write_status = 4
    file.write(bytes(4096))
    card.faults.write_status = 0
    with raises(EIO, "status after write"):
        sd.readblocks(0, bytearray(512))
    with raises(EIO, "lost an earlier write"):
        file.flush()


def test_only_a_mount_accepts_another_card():
    card = slot(max_baudrate=9_000_000)
    sd = driver(card)
    LeanVfs.mkfs(card.device)
    fs = LeanVfs(sd)
    fs.mkdir("/a")
    card.insert(card.device.copy(), 2)
    card.faults.max_baudrate = None
    for call in (lambda: fs.mkdir("/b"), lambda: fs.mkdir("/b"), lambda: store(sd), fs.umount):
        with raises(ENODEV, "another card"):
            call()
    fs.mount()
    fs.mkdir("/b")
    assert sd.baudrate == 25_000_000


def test_a_read_error_token():
    sd = driver(slot(read_error_at=6))
    with raises(EIO, "read: saw 0x04"):
        sd.readblocks(5, bytearray(1536))
    round_trip(sd, 20)


def test_the_clock_steps_down_and_is_fast_by_default():
    for first in ("writeblocks", "readblocks"):
        card = slot(max_baudrate=9_000_000)
        sd = driver(card)
        getattr(sd, first)(5, bytearray(DATA))
        round_trip(sd)
        assert 4_000_000 < sd.baudrate <= 9_000_000 and sd.retries
    card = slot(timing={"call_us": 20})
    sd = driver(card)
    start = card.now_us
    sd.readblocks(0, bytearray(512))
    assert card.now_us - start < 700


def test_lean_on_a_card_that_is_pulled_and_put_back():
    card = slot()
    sd = driver(card)
    LeanVfs.mkfs(sd, label="LOGGER")
    mount(sd)
    write("/sd/log", b"before,")
    card.remove()
    with raises(OSError):
        write("/sd/log", b"lost,", "ab")
    card.insert()
    write("/sd/log", b"after", "ab")
    assert read("/sd/log") == b"before,after"
    assert_sound(sd)
