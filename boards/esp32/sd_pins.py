"""How the card is wired to a generic ESP32. Edit this if yours differs."""

from lean_ports import esp32


def open_card() -> object:
    return esp32.sdcard(sck=18, mosi=23, miso=19, cs=5)
