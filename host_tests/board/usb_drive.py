"""`UsbDrive` over a LEAN card, with a stand-in for the firmware's USB."""

import os
import struct
import sys
import time

from harness import EBUSY, ENODEV, after_cut, assert_sound, fresh, raises, remount, write

from lean_mpy import LeanVfs
from lean_ports.usb_drive import UsbDrive
from lean_tools.emulation.computer import FAILED, PASSED, Computer
from support import fake_usb, usb_rules
from support.fat_reader import Volume

EJECT, LOAD = b"\x1b\0\0\0\x02\0", b"\x1b\0\0\0\x03\0"
ROWS = b"".join(b"%d,21.5\n" % n for n in range(2000))


def attach(**options):
    computer = Computer(fake_usb.install())
    computer.drive = UsbDrive("/sd", **options)
    computer.plug_in()
    return computer


def test_the_rules_of_usb_and_scsi():
    fresh()
    computer = attach()
    computer.await_medium()
    for rule in usb_rules.RULES:
        rule(computer)


def test_a_reset_in_the_middle_of_a_transfer():
    fresh()
    for keeps_claims in (False, True):
        computer = attach()
        computer.bus.keeps_claims = keeps_claims
        computer.await_medium()
        start = computer.read(0, 1)
        computer.begin(usb_rules.READ, 1024)
        computer.bus.receive(computer.receives_from, 64)
        computer.recover()
        if keeps_claims:  # That endpoint is lost, so the board joins the bus anew.
            with raises(OSError, "does not answer"):
                computer.read(0, 1)
            assert computer.bus.joins == 2
        else:
            assert computer.read(0, 1) == start


def test_nothing_happens_until_a_computer_appears():
    device = fresh()
    write("/sd/a", ROWS)
    device.reset_counts()
    bus = fake_usb.install()
    UsbDrive("/sd")
    bus.wait(100)
    assert not device.reads and not fake_usb.Timer.due


def test_it_shows_whole_flushed_rows_and_stands_still():
    fresh()
    write("/sd/closed", b"no line\nend")
    log, other = open("/sd/log", "ab"), open("/sd/binary", "ab")
    log.write(ROWS + b"2000,")
    other.write(b"\0\n\1")
    other.flush()  # That takes the half row to the card too.
    log.write(b"21.5\n")
    volume = Volume(attach())
    for _ in range(2):
        shown = {name: volume.read(name) for name in volume.files}
        assert shown == {"closed": b"no line\nend", "log": ROWS, "binary": b"\0\n\1"}
        log.write(ROWS)
        log.flush()
        write("/sd/later", b"")
    assert Volume(volume.computer).files == volume.files


def test_half_a_row_is_hidden_in_any_mode_and_at_any_length():
    for mode in ("ab", "wb", "xb"):
        for half in (b"2,2", b"2," * 900):
            fresh()
            log = open("/sd/log", mode)
            log.write(ROWS)
            log.flush()
            log.write(half)
            write("/sd/other", b"x")
            assert Volume(attach()).read("log") == ROWS
            os.umount("/sd")


def test_a_rewrite_is_noticed_even_if_both_ends_stay():
    fresh()
    write("/sd/a", ROWS)
    volume = Volume(attach())
    open("/sd/a", "wb").write(ROWS.replace(b"1000,", b"????,"))
    with raises(OSError, "031100"):
        volume.read("a")


def test_closing_a_log_or_mounting_anew_does_not_spoil_it():
    device = fresh()
    log = open("/sd/log", "ab")
    log.write(ROWS)
    log.flush()
    volume = Volume(attach())
    time.sleep(2.1)
    log.close()
    assert volume.read("log") == ROWS
    remount(device)
    assert volume.read("log") == ROWS


def test_ejecting_or_plugging_in_again_shows_what_is_new():
    fresh()
    computer = attach()
    assert Volume(computer).files == {}
    write("/sd/1", b"")
    computer.command(EJECT)
    assert computer.command(usb_rules.READY)[0] == FAILED and computer.sense() == "023a00"
    time.sleep(3)
    computer.command(usb_rules.READY)
    computer.bus.wait(100)
    assert computer.command(usb_rules.READY)[0] == FAILED and computer.sense() == "062800"
    assert list(Volume(computer).files) == ["1"]
    write("/sd/2", b"")
    computer.plug_in()
    assert sorted(Volume(computer).files) == ["1", "2"]


def _replace_by_renaming(new):
    write("/sd/new", new)
    os.rename("/sd/new", "/sd/a")


def _remove_and_write(new):
    os.remove("/sd/a")
    write("/sd/a", new)


def test_a_file_that_is_gone_or_replaced_is_an_error():
    changes = (
        lambda new: os.remove("/sd/a"),
        lambda new: write("/sd/a", new),
        lambda new: write("/sd/a", new[:99]),
        lambda new: write("/sd/a", new + new),
        lambda new: write("/sd/a", new, "r+b"),
        lambda new: open("/sd/a", "wb").write(new),
        _replace_by_renaming,
        _remove_and_write,
    )
    for change in changes:
        for was_being_read in (False, True):
            fresh()
            write("/sd/a", ROWS)
            write("/sd/b", b"stays")
            volume = Volume(attach())
            if was_being_read:
                volume.read("a", 0, 4096)
            change(ROWS.replace(b"21", b"99"))
            with raises(OSError, "031100"):
                volume.read("a", 4096, 4096)
            assert volume.read("b") == b"stays"
            os.umount("/sd")


def test_it_waits_its_turn_and_costs_the_logger_nothing():
    device = fresh()
    write("/sd/old", ROWS)
    log = open("/sd/log", "ab")
    computer = attach()
    store = device.writeblocks

    def flush_while_asked(command, length):
        def interrupted(sector, data):
            device.writeblocks = store
            computer.begin(command, length)
            computer.bus.wait(20)
            assert fake_usb.Timer.due  # It found the card in use, and means to try again.
            store(sector, data)

        device.writeblocks = interrupted
        log.write(b"row\n")
        log.flush()
        return computer.finish(length)

    assert flush_while_asked(usb_rules.READY, 0)[0] == FAILED
    first, _ = Volume(computer).files["old"]
    for sector in range(20):
        command = struct.pack(">BxIxHx", 0x28, first + sector, 8)
        assert flush_while_asked(command, 4096) == (PASSED, ROWS[512 * sector :][:4096])
    assert after_cut(device).open("/log", "rb").read() == b"row\n" * 21
    computer.drive.close()
    assert_sound(device)


def test_a_card_that_is_mounted_later():
    computer = attach()
    computer.command(usb_rules.READY)
    computer.bus.wait(100)
    assert computer.command(usb_rules.READY)[0] == FAILED and computer.sense() == "023a00"
    fresh()
    computer.command(LOAD)
    assert Volume(computer).files == {}


def test_past_its_limit_it_shows_the_newest_and_says_so():
    fs = remount(fresh())
    now = int(time.time())
    ages = {"future": -9999, "new": 1, "old": 900, "tie1": 50, "tie2": 50, "tie3": 50}
    for name in sorted(ages):
        write("/sd/" + name, b"1")
        fs.utime("/" + name, (0, now - ages[name]))
    volume = Volume(attach(max_files=3))
    assert sorted(volume.files) == ["NOT-ALL TXT", "new", "tie2", "tie3"]
    assert volume.read("NOT-ALL TXT").startswith(b"3 files or folders are not shown")


def test_past_its_limit_no_date_is_too_far_off():
    year = 365 * 86400
    for years, shown in (((0, 26, 27), "ac"), ((-45, -44, -43), "bc"), ((-40, 70, 5), "ab")):
        fs = remount(fresh())
        for name, offset in zip("abc", years):  # noqa: B905
            write("/sd/" + name, b"1")
            fs.utime("/" + name, (0, int(time.time()) + offset * year))
        assert sorted(Volume(attach(max_files=2)).files) == ["NOT-ALL TXT", shown[0], shown[1]]
        os.umount("/sd")


def test_past_its_limit_it_shows_the_folders_that_hold_the_newest():
    for seconds_a_day in (100, 0):
        fs = remount(fresh())
        start = int(time.time()) - 1000
        for day in range(6):
            os.mkdir("/sd/%d" % day)
            os.mkdir("/sd/%d/in" % day)
            write("/sd/%d/in/log" % day, b"1")
            fs.utime("/%d/in/log" % day, (0, start + day * seconds_a_day))
        volume = Volume(attach(max_files=2))
        assert sorted(volume.files) == ["4", "5", "NOT-ALL TXT"]
        assert volume.read("NOT-ALL TXT").startswith(b"4 files or folders are not shown")
        os.umount("/sd")


def test_a_card_that_goes_during_the_survey_leaves_no_partial_picture():
    device = fresh()
    for name in "abc":
        write("/sd/" + name, b"1")
    for steps in range(1, 25):
        computer = attach()
        scsi = computer.drive._scsi
        scsi.begin(0, usb_rules.READY)
        for _ in range(steps):
            if scsi.taking:
                scsi.work()
        os.umount("/sd")
        while scsi.taking:
            scsi.work()
        os.mount(LeanVfs(device), "/sd")
        computer.command(LOAD)
        assert sorted(Volume(computer).files) == ["a", "b", "c"], steps


def test_after_a_ctrl_c_that_it_could_not_pass_on_it_stands_back():
    device = fresh()
    write("/sd/a", ROWS)
    volume = Volume(attach())
    computer, load = volume.computer, device.readblocks

    def interrupted(*args):
        device.readblocks = load
        raise KeyboardInterrupt

    device.readblocks = interrupted
    computer.begin(struct.pack(">BxIxHx", 0x28, volume.files["a"][0], 8), 4096)
    computer.bus.wait(5)
    device.reset_counts()
    computer.bus.wait(20)
    assert device.readblocks == load and not device.reads and fake_usb.Timer.due


def test_a_file_in_the_middle_of_a_rewrite_is_owned_up_to():
    fresh()
    write("/sd/state", b"old")
    open("/sd/state", "w").write("ne")
    assert list(Volume(attach()).files) == ["NOT-ALL TXT"]


def test_where_it_cannot_work_it_says_what_to_do():
    fresh()
    attach()
    with raises(EBUSY):
        UsbDrive("/sd")
    with raises(ValueError, "'/sd'"):
        UsbDrive("sd")
    del sys.modules["machine"].USBDevice
    with raises(ENODEV, "leanfs get board:"):
        UsbDrive("/sd")
