"""A logger that was written for FAT, run and swept as it is, and then on LEAN."""

import pytest

from lean_tools.testing import CutFailure, SimulatedBoard
from lean_tools.testing.rows import Written
from support.command import leanfs
from support.projects import project

CARD = """
import os, sdcard, time
sd = sdcard.SDCard(machine.SPI(1), machine.Pin(13))
"""
LOOP = """
while True:
    with open("/sd/Log.csv", "a") as log:
        log.write("%d\\n" % time.time())
    time.sleep(1)
"""
MOUNTS = ['os.mount(sd, "/sd")', 'import vfs; vfs.mount(vfs.VfsFat(sd), "/sd")']


@pytest.mark.parametrize("mount", MOUNTS)
def test_it_runs_once_on_a_card_that_becomes_fat(lean_board, tmp_path, mount):
    count = "with open('boots', 'a') as file: file.write('x')\n"
    folder = project(tmp_path, count + CARD + mount + LOOP, mount=False)
    for boots in (1, 2):
        lean_board.run(folder, cut_after_seconds=2.9)
        assert lean_board.read("/sd/log.csv").count(b"\n") == 3 * boots
        assert lean_board.read_flash("boots") == b"x" * boots
    assert lean_board.listdir() == ["Log.csv"] and lean_board.check() == []
    assert "FAT" in leanfs("ls", lean_board.image, status=1)


def test_a_card_that_holds_files_is_never_made_fat(lean_board, tmp_path):
    lean_board.run(project(tmp_path, "with open('/sd/a', 'w') as file: file.write('kept')"))
    fat = project(
        tmp_path, CARD + "try: os.mount(sd, '/sd')\nexcept OSError: print('no')", mount=False
    )
    assert lean_board.run(fat).output == "no\n" and lean_board.read("/a") == b"kept"


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.thorough_after_first
def test_the_same_folder_fails_on_fat_and_passes_on_lean(tmp_path, mount):
    folder = project(tmp_path, CARD + mount + LOOP, mount=False)
    with pytest.raises(CutFailure, match=r"(?s)card is damaged.*On FAT, \d+ of \d+ cuts fail"):
        SimulatedBoard(tmp_path / "fat.img").sweep(folder, 1.5)
    lean = SimulatedBoard(tmp_path / "lean.img")
    lean.on_lean = True
    assert lean.sweep(folder, 1.5).rows_lost == 1


@pytest.mark.thorough
def test_the_command_offers_lean(tmp_path):
    folder = project(tmp_path, CARD + MOUNTS[0] + LOOP, mount=False)
    said = leanfs("simulate", folder, "--seconds", "0.9", status=1)
    assert f"leanfs simulate {folder} --seconds 0.9 --on-lean" in said
    assert "cuts passed" in leanfs("simulate", folder, "--seconds", "0.9", "--on-lean")


def test_rows_under_a_torn_sector_are_lost_though_the_size_is_right():
    written = Written().with_bytes(4, b"1\n2\n3\n4").with_rows([6, 8, 10])
    assert written.missing(b"old\n1\n2\n3\n4") == (0, 0)
    assert written.missing(b"old\n1\n??3\n4") == (1, 2)
    assert written.missing(b"old\n?\n2\n3") == (2, 3)
