"""While a file is being rewritten in mode "w", every other call on it is right."""

import pytest

from lean_mpy import LeanVfs
from lean_mpy.flags import HIDDEN, PREALLOC
from lean_tools.sim.faults import Noise
from support import judge, sweep, workloads

OLD, NEW = workloads.blob(3000, b"o"), workloads.blob(2100, b"n")
VALUE = workloads.blob(900, b"v")  # Too large for the inode's own block.

# Calls that leave the rewrite open, and what each returns given the new content so far.
LOOKS = {
    "stat": (lambda fs: fs.stat("/f")[6], len),
    "lstat": (lambda fs: fs.lstat("/twin")[6], len),
    "list": (lambda fs: {e[0]: e[3] for e in fs.ilistdir("/")}["f"], len),
    "read": (lambda fs: fs.open("/twin", "rb").read(), bytes),
    "seek": (lambda fs: fs.open("/f", "ab").tell(), len),
    "getxattr": (lambda fs: [fs.getxattr("/f", n) for n in "ab"], lambda _: [b"small", VALUE]),
    "listxattr": (lambda fs: sorted(fs.listxattr("/f")), lambda _: ["a", "b"]),
    "getflags": (lambda fs: fs.getflags("/f") & HIDDEN, lambda _: 0),
    "chmod": (lambda fs: (fs.chmod("/f", 0o600), fs.stat("/f")[0])[1], lambda _: 0x8180),
    "chown": (lambda fs: (fs.chown("/f", 7, 8), fs.stat("/f")[4:6])[1], lambda _: (7, 8)),
    "remove a link": (lambda fs: (fs.remove("/twin"), fs.stat("/f")[3])[1], lambda _: 1),
}
# Calls that may put the new content in effect.
CHANGES = {
    "rename": lambda fs: (fs.rename("/f", "/g"), fs.rename("/g", "/f")),
    "link": lambda fs: fs.link("/f", "/third"),
    "utime": lambda fs: fs.utime("/f", (1, 2)),
    "chflags": lambda fs: fs.chflags("/f", PREALLOC),
    "setxattr": lambda fs: fs.setxattr("/f", "c", VALUE),
    "removexattr": lambda fs: fs.removexattr("/f", "b"),
    "trash": lambda fs: (fs.trash("/f"), fs.undelete("/f")),
}


def rewriting(old, written, **options):
    card = sweep.Card(128 << 10)
    LeanVfs.mkfs(card, **options)
    fs = judge.mounted(card)
    fs.open("/f", "wb").write(old)
    fs.link("/f", "/twin")
    fs.setxattr("/f", "a", b"small")
    fs.setxattr("/f", "b", VALUE)
    file = fs.open("/f", "wb")
    file.write(written)
    return card, fs, file


def assert_ends_whole(card, fs, file, written):
    file.write(NEW[len(written) :])
    file.close()
    fs.umount()
    after = judge.assert_plain_lean(card).files["/f"]
    assert (after.data, after.xattrs["a"]) == (NEW, b"small")


@pytest.mark.parametrize("written", [b"", NEW[:700]], ids=len)
@pytest.mark.parametrize("old", [b"", OLD], ids=len)
@pytest.mark.parametrize("name", LOOKS)
def test_a_call_sees_the_new_content_and_the_card_keeps_the_old(name, old, written):
    card, fs, file = rewriting(old, written)
    call, expected = LOOKS[name]
    assert call(fs) == expected(written)
    fs.mkdir("/a commit")
    assert LeanVfs(card).open("/f", "rb").read() == old
    assert_ends_whole(card, fs, file, written)


@pytest.mark.parametrize("options", [{}, {"extent_checksums": True}], ids=len)
@pytest.mark.parametrize("written", [b"", NEW[:700]], ids=len)
@pytest.mark.parametrize("name", CHANGES)
def test_the_writer_goes_on_after_a_change_to_its_file(name, written, options):
    card, fs, file = rewriting(OLD, written, **options)
    CHANGES[name](fs)
    assert LeanVfs(card).open("/f", "rb").read() in (OLD, written)
    assert_ends_whole(card, fs, file, written)


@pytest.mark.parametrize("old", [b"", OLD], ids=len)
def test_a_cut_gives_the_old_or_the_new_even_if_the_old_was_empty(old, count_cuts):
    card, fs, file = rewriting(old, b"")
    start, card.log = card.copy(), []
    for at in range(0, len(NEW), 700):
        file.write(NEW[at : at + 700])
        with fs.open("/log", "a") as log:
            log.write("row")
    file.close()
    fs.mkdir("/later")
    cuts = sweep.cut_cards(start, card.log, ("garbage", "subset"), Noise(1))
    seen = [judge.recover(cut)["/f"][3] for _, _, cut in cuts]
    assert set(seen) == {old, NEW}
    count_cuts(len(seen))


@pytest.mark.parametrize("free", range(4))
def test_close_tells_of_a_small_rewrite_that_outgrew_the_card(free):
    card = sweep.Card(128 << 10)
    LeanVfs.mkfs(card)
    fs = judge.mounted(card)
    with fs.open("/f", "wb") as file:
        file.write(OLD[:300])
    with fs.open("/fill", "wb") as file:
        file.write(bytes(512 * (fs.statvfs("/")[3] - free)))
    file = fs.open("/f", "wb")
    file.write(NEW[:400])
    for call in (lambda: file.write(NEW), file.close):
        with pytest.raises(OSError, match="Errno 28"):
            call()
    fs.umount()
    assert judge.assert_plain_lean(card).files["/f"].data == OLD[:300]
