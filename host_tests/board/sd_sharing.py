"""Two drivers on one bus, and a card that is edited while it is out."""

import os
import time

from harness import ENODEV, EPERM, raises, read, write

from lean_mpy import LeanVfs
from lean_ports.sdspi import SDCard
from lean_tools.sim import MemoryDevice, SimulatedCard


class Wires:
    """All the cards hear what is sent, and any of them can pull a bit of the answer low."""

    def __init__(self, *cards):
        self.cards = cards

    def init(self, **options):
        for card in self.cards:
            card.spi.init(**options)

    def write_readinto(self, sent, buf):
        answers = [card.transfer(bytes(sent)) for card in self.cards]
        buf[:] = bytes([first & second for first, second in zip(*answers)])

    def write(self, sent):
        self.write_readinto(sent, bytearray(len(sent)))

    def readinto(self, buf, fill=0):
        self.write_readinto(bytes([fill] * len(buf)), buf)


def card_with_lean(serial=1):
    device = MemoryDevice(1 << 20)
    LeanVfs.mkfs(device)
    return SimulatedCard(device, serial=serial)


def volume(card, bus=None):
    return LeanVfs(SDCard(bus or card.spi, card.cs, ticks_ms=card.ticks_ms))


def test_each_of_two_cards_gets_its_own_data():
    cards = [card_with_lean(1), card_with_lean(2)]
    bus = Wires(*cards)
    logs = [volume(card, bus).open("/log", "ab") for card in cards]
    for turn in range(10):
        logs[turn % 2].write(b"%d" % turn * 1024)
    for log in logs:
        log.close()
    for first, card in enumerate(cards):
        due = b"".join([b"%d" % turn * 1024 for turn in range(first, 10, 2)])
        assert LeanVfs(card.device).open("/log", "rb").read() == due


def test_a_second_driver_for_the_card_does_no_harm_to_an_open_log():
    card = card_with_lean()
    os.mount(volume(card), "/sd")
    with open("/sd/log", "ab") as log:
        for _ in range(3):
            log.write(b"r" * 3072)
            with raises(EPERM):
                os.mount(volume(card), "/sd")
    assert read("/sd/log") == b"r" * 9216


def test_nothing_cached_is_served_once_the_card_was_edited():
    for ask in (read, os.stat, lambda _: os.listdir("/sd")):
        card = card_with_lean()
        os.mount(volume(card), "/sd")
        write("/sd/settings", b"old")
        card.remove()
        with LeanVfs(card.device).open("/settings", "w") as file:
            file.write("newer")
        time.sleep_ms(300)
        card.insert()
        with raises(ENODEV):
            ask("/sd/settings")
        try:
            os.umount("/sd")
        except OSError as fault:
            assert fault.errno == ENODEV
