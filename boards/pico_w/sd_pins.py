"""How the card is wired to a Raspberry Pi Pico W or Pico 2 W. Edit this if yours differs."""

from lean_ports import rp2


def open_card() -> object:
    return rp2.sdcard(sck=18, mosi=19, miso=16, cs=17)
