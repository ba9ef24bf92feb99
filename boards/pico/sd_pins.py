"""How the card is wired to a Raspberry Pi Pico or Pico 2. Edit this if yours differs."""

from lean_ports import rp2


def open_card() -> object:
    return rp2.sdcard(sck=18, mosi=19, miso=16, cs=17)
