"""How the card is wired to an ESP32-S3. Edit this if yours differs."""

from lean_ports import esp32


def open_card() -> object:
    return esp32.sdcard(sck=12, mosi=11, miso=13, cs=10)
