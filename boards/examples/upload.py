"""Logs a row a second, and posts the new rows once a minute. Copy it to an ESP32 as main.py.

Make the ring from your PC first, which leaves the board all its memory for Wi-Fi and TLS:

    leanfs ring board: /ring --files 16 --file-size 1M

The position is saved after the server has answered, so a power cut can send rows twice, but never
skips any. `requests` does not check the server's certificate.
"""

import os
import time

import network
import requests
from lean_sensors import microvolts
from sd_pins import open_card

from lean_mpy.ring import Overwritten, RingLog

SSID, PASSWORD = "my network", "my password"
URL = "https://example.com/rows"
HEADER = "time,microvolts"
ROWS_BETWEEN_UPLOADS = 60
POSTS_AT_A_TIME = 4  # So that catching up does not hold up the logging for long.
SAVED = "position.txt"  # In the board's own flash.


def load_position() -> "str | None":
    if SAVED not in os.listdir():
        return None
    with open(SAVED) as file:
        return file.read()


def save_position(position: str) -> None:
    with open(SAVED + ".new", "w") as file:
        file.write(position)
    os.rename(SAVED + ".new", SAVED)


def upload(log: RingLog) -> None:
    for _ in range(POSTS_AT_A_TIME):
        try:
            rows, position = log.read(load_position(), 2048, whole_rows=True)
        except Overwritten as gap:
            print("some rows were never sent:", gap)
            rows, position = b"", gap.position
        else:
            if not rows:
                return
            answer = requests.post(URL, data=rows, timeout=10)
            answer.close()
            if answer.status_code // 100 != 2:
                raise OSError("the server answered %d" % answer.status_code)
        save_position(position)


wlan = network.WLAN(network.STA_IF)
wlan.active(True)
wlan.connect(SSID, PASSWORD)  # It goes on trying in the background.

with RingLog(open_card(), "/ring", files=16, file_size=1 << 20, header=HEADER) as log:  # type: ignore
    while True:
        for _ in range(ROWS_BETWEEN_UPLOADS):
            print(time.time(), microvolts(34), sep=",", file=log)
            log.flush()
            time.sleep(1)
        try:
            upload(log)
        except OSError as fault:
            print("the rows wait for the next try:", fault)
