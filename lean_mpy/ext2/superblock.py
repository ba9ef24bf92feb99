"""The superblock, and the names of its features."""

from struct import calcsize, pack, unpack

from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Literal, overload

    from ..storage.unjournaled import UnjournaledBlocks

OFFSET = const(1024)
MAGIC = const(0xEF53)
# The MBR type, and the GPT type 0fc63daf-8483-4772-8e79-3d69d8477de4.
PARTITION_TYPES = (0x83, b"\xaf\x3d\xc6\x0f\x83\x84\x72\x47\x8e\x79\x3d\x69\xd8\x47\x7d\xe4")

FIELDS = {
    "inodes": ("<I", 0),
    "blocks": ("<I", 4),
    "free_blocks": ("<I", 12),
    "free_inodes": ("<I", 16),
    "first_block": ("<I", 20),
    "shift": ("<I", 24),
    "fragment_shift": ("<I", 28),
    "group_blocks": ("<I", 32),
    "group_fragments": ("<I", 36),
    "group_inodes": ("<I", 40),
    "mounts": ("<H", 52),
    "max_mounts": ("<h", 54),
    "magic": ("<H", 56),
    "state": ("<H", 58),
    "on_error": ("<H", 60),
    "revision": ("<I", 76),
    "first_inode": ("<I", 84),
    "inode_size": ("<H", 88),
    "group": ("<H", 90),
    "incompatible": ("<I", 96),
    "read_only": ("<I", 100),
    "uuid": ("16s", 104),
    "label": ("16s", 120),
}

# From the time of the last mount to the end of the UUID.
_WATCH_FROM = const(44)
_WATCH_TO = const(120)

CLEAN = const(1)
ERROR = const(2)

FILE_TYPES = const(2)
SPARSE_SUPER = const(1)
LARGE_FILE = const(2)

# Each feature's name, by its bit, as e2fsprogs spells it.
INCOMPATIBLE = (
    "compression filetype needs_recovery journal_dev meta_bg - extent 64bit mmp flex_bg ea_inode"
    " - dirdata metadata_csum_seed large_dir inline_data encrypt casefold"
)
READ_ONLY = (
    "sparse_super large_file btree_dir huge_file uninit_bg dir_nlink extra_isize snapshot quota"
    " bigalloc metadata_csum replica read-only project shared_blocks verity orphan_present"
)


def feature_names(bits: int, names: str) -> str:
    known = names.split() + ["-"] * 32
    return ", ".join(
        "0x%x" % (1 << bit) if known[bit] == "-" else known[bit]
        for bit in range(32)
        if bits >> bit & 1
    )


class Superblock:
    def __init__(self, blocks: "UnjournaledBlocks") -> None:
        self.blocks = blocks

    def watch(self) -> None:
        """Have the disk notice another card, or this one after a mount elsewhere."""
        blocks = self.blocks
        expected = blocks.fetch(0, OFFSET + _WATCH_FROM, _WATCH_TO - _WATCH_FROM)
        blocks.cache.disk.identity = (blocks.sector(0, OFFSET + _WATCH_FROM), blocks.at, expected)

    def update(self, **changes: int) -> None:
        cache = self.blocks.cache
        cache.commit()
        cache.disk.check_identity(True)
        cache.disk.identity = None
        for name, value in changes.items():
            self[name] = value
        cache.commit()
        self.watch()

    if TYPE_CHECKING:

        @overload
        def __getitem__(self, name: Literal["uuid", "label"]) -> bytes: ...  # type: ignore

        @overload
        def __getitem__(self, name: str) -> int: ...

    def __getitem__(self, name: str) -> "int | bytes":
        layout, at = FIELDS[name]
        return unpack(layout, self.blocks.fetch(0, OFFSET + at, calcsize(layout)))[0]

    def __setitem__(self, name: str, value: "int | bytes") -> None:
        layout, at = FIELDS[name]
        self.blocks.store(0, OFFSET + at, pack(layout, value))
