"""How the card is wired to an ESP32-C3. Edit this if yours differs."""

from lean_ports import esp32


def open_card() -> object:
    return esp32.sdcard(sck=4, mosi=6, miso=5, cs=7)
