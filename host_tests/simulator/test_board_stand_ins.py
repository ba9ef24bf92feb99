"""The modules that a board's firmware brings, and that loggers import."""

import pytest

from support.projects import project


@pytest.fixture
def play(lean_board, tmp_path):
    return lambda main: lean_board.run(project(tmp_path, main, mount=False)).output.split("\n")[:-1]


def test_thermometers_share_a_wire_and_read_85_until_converted(play, lean_board):
    lean_board.ds18x20 = {(4, 0): [20.5, 22], (4, 1): -10.0625}
    main = """
        import ds18x20, onewire
        for pin in (4, 5):
            bus = ds18x20.DS18X20(onewire.OneWire(machine.Pin(pin)))
            for _ in range(3):
                print(*[bus.read_temp(rom) for rom in bus.scan()])
                bus.convert_temp()
    """
    assert play(main) == ["85.0 85.0", "20.5 -10.0625", "22.0 -10.0625", "85.0", "21.0", "21.0"]


def test_a_projects_own_driver_can_search_the_wire(play, lean_board):
    lean_board.ds18x20 = {(4, 0): 1, (4, 1): 2}
    main = """
        import _onewire as wire, onewire
        for at_a_fork in (1, 0):
            wire.reset(4)
            wire.writebyte(4, 0xF0)
            rom = bytearray(8)
            for place in range(64):
                bit, complement = wire.readbit(4), wire.readbit(4)
                bit = bit if bit != complement else at_a_fork
                wire.writebit(4, bit)
                rom[place // 8] |= bit << place % 8
            print(onewire.OneWire(4).scan().index(rom))
        print(wire.crc8(b"123456789"))
    """
    assert play(main) == ["0", "1", str(0xA1)]  # The published check value of CRC-8/MAXIM.


def test_dht(play, lean_board):
    lean_board.dht = {2: (-3.4, 81.5), 3: [(20, 40), (21.7, 41)]}
    main = """
        import dht
        for sensor in [dht.DHT22(machine.Pin(2))] + [dht.DHT11(machine.Pin(3))] * 2:
            sensor.measure()
            print(sensor.temperature(), sensor.humidity())
        raw = bytearray(5)
        machine.dht_readinto(machine.Pin(2), raw)
        print(raw.hex())
    """
    assert play(main) == ["-3.4 81.5", "20 40", "21 41", "032f8022d4"]


def test_what_an_esp32_stores_outlasts_a_boot(play):
    main = """
        import esp, esp32
        esp.osdebug(None)
        store = esp32.NVS("log")
        try:
            count = store.get_i32("boots")
        except OSError:
            count = 0
        store.set_i32("boots", count + 1)
        store.commit()
        print(count)
    """
    assert play(main) + play(main) == ["0", "1"]


def test_wifi_joins_and_leads_nowhere(play, lean_board):
    lean_board.pins["BOOTSEL"] = 1
    main = """
        import neopixel, network, ntptime, rp2, urequests
        wlan = network.WLAN(network.STA_IF)
        wlan.active(True)
        wlan.connect("name", "key")
        ntptime.settime()
        neopixel.NeoPixel(machine.Pin(1), 2).fill((1, 2, 3))
        print(wlan.isconnected(), rp2.bootsel_button())
        try:
            urequests.get("http://localhost/")
        except OSError as fault:
            print(fault.errno)
    """
    assert play(main) == ["True 1", "113"]
