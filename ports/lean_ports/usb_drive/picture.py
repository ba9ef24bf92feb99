"""A FAT volume that is made up as it is read. Every file and folder lies in one run of clusters."""

from array import array
from binascii import crc32

from ..runtime import board_ticks_ms, const
from .geometry import FIRST_CLUSTER, MEDIA, MOST_OF_FAT16, VOLUME_LABEL, Geometry
from .names import DIRECTORY, LABEL, SLOT, short_slot, slots
from .scsi import SECTOR
from .source import Source
from .survey import take_survey
from .table import FILE, FOLDER, Ruler
from .waiting import will_pass

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .survey import Survey
    from .table import Entry
    from .waiting import Steps

_PIECE = const(4096)
_PACKET = const(64)
_SLOTS_PIECE = const(128)
_LARGEST_CLUSTER = const(32768)
_LEAST_ROOT = const(16384)  # Some systems expect FAT16's usual 512 slots.
_LEADING_SLOTS = const(2)  # "." and "..", or the root's label and note.
_FREE_SLOT = const(b"\xe5")
_NOTE_ALIAS = const(b"NOT-ALL TXT")


class Picture:
    def __init__(self, survey: "Survey", buffer: bytearray) -> None:
        self._survey = survey
        self._source: Source | None = None
        self._source_index = 0
        self._buffer = buffer
        self._cluster_bytes = _PIECE
        content = survey.bytes + survey.slots * SLOT + _LEAST_ROOT
        while True:
            # No more than this, since each entry wastes less than two clusters.
            self._is_fat32 = content // self._cluster_bytes + 2 * survey.table.count > MOST_OF_FAT16
            if not self._is_fat32 or self._cluster_bytes == _LARGEST_CLUSTER:
                break
            self._cluster_bytes *= 2
        self._runs = Ruler(survey.table, self._count_clusters)
        self._run = 0, self._runs.entry, 0, 0  # The one last read. Listing it moves the ruler on.
        self._slots = Ruler(survey.table, lambda entry: entry.slots)

    def lay_out(self) -> "Steps[None]":
        yield from self._runs.lay_out()
        yield from self._slots.lay_out()
        runs = self._runs
        self.geometry = Geometry(self._is_fat32, self._cluster_bytes, runs.end, runs.length)
        self._stamp = runs.entry.stamp
        self._serial = crc32(b"%d %d" % (self._stamp, board_ticks_ms()))

    def _count_clusters(self, entry: "Entry") -> int:
        size = entry.size
        if entry.kind == FOLDER:
            starts = self._survey.first_slots
            size = (_LEADING_SLOTS + starts[size + 1] - starts[size]) * SLOT
            size = size if entry.size else max(size, _LEAST_ROOT)
        return -(-size // self._cluster_bytes)

    def close(self) -> None:
        if self._source:
            self._source.file.close()
            self._source = None

    def read(self, offset: int, limit: int) -> "bytes | bytearray | memoryview":
        """Return up to `limit` bytes: as many whole USB packets as are quick to make."""
        shape, runs = self.geometry, self._runs
        limit = min(limit, _PIECE)
        if offset < shape.fat_start:
            return shape.reserved_sector(offset // SECTOR, self._serial)
        if offset < shape.root_start:
            offset = (offset - shape.fat_start) % shape.fat_bytes
            return self._chains(offset // shape.width, min(limit, shape.fat_bytes - offset))
        cluster, within = divmod(offset - shape.root_start, shape.cluster_bytes)
        limit = min(limit, shape.cluster_bytes - within)
        if cluster >= runs.length:
            return self._zeros(0, limit)
        index, entry, first, end = self._run
        if not first <= cluster < end:
            runs.find(cluster)
            index, entry, first, end = self._run = runs.index, runs.entry, runs.start, runs.end
        offset = (cluster - first) * shape.cluster_bytes + within
        if entry.kind == FILE:
            return self._file(index, entry, offset, limit)
        if entry.kind == FOLDER:
            start = self._directory(index, entry, offset // SLOT)
        else:
            start = self._survey.note[offset : offset + _SLOTS_PIECE]
        self._buffer[: len(start)] = start
        return self._zeros(len(start), _SLOTS_PIECE if start else limit)

    def _zeros(self, start: int, end: int) -> memoryview:
        """The buffer up to `end`, with zeros from `start` on."""
        for at in range(start, end, SECTOR):
            count = min(SECTOR, end - at)
            self._buffer[at : at + count] = bytes(count)
        return memoryview(self._buffer)[:end]

    def _chains(self, first: int, limit: int) -> bytes:
        """Each cluster leads to the next, but for the last of a run."""
        shape, runs = self.geometry, self._runs
        shift = shape.number(0)
        kind, last = ("I", 0x0FFFFFFF) if shape.is_fat32 else ("H", 0xFFFF)
        if first - shift >= runs.length:
            return bytes(min(limit, SECTOR))
        cluster = max(first, FIRST_CLUSTER) - shift
        if cluster < runs.length:
            runs.find(cluster)
        count = (
            max(min((runs.end + shift - first) * shape.width, limit // 2) // _PACKET, 1)
            * _PACKET
            // shape.width
        )
        links = array(kind, range(first + 1, first + count + 1))
        if not first:
            links[0], links[1] = last - 0xFF + MEDIA, last
        while cluster + shift < first + count:
            if cluster < runs.length:
                runs.find(cluster)
                cluster, link = runs.end, last
            else:
                cluster, link = cluster + 1, 0
            if cluster + shift <= first + count:
                links[cluster + shift - first - 1] = link
        return bytes(links)

    def _cluster_of(self, index: int) -> int:
        self._runs.go_to(index)
        return self.geometry.number(self._runs.start)

    def _leading_slots(self, index: int, folder: "Entry") -> bytes:
        survey = self._survey
        if index:
            own, parent = self._cluster_of(index), survey.parent(index)
            above = self._cluster_of(parent) if parent else 0
            return short_slot(b".          ", DIRECTORY, folder.stamp, own) + short_slot(
                b"..         ", DIRECTORY, folder.stamp, above
            )
        note = _FREE_SLOT + bytes(SLOT - 1)
        if survey.note:
            cluster = self.geometry.number(self._runs.length - 1)
            note = short_slot(_NOTE_ALIAS, 0, self._stamp, cluster, len(survey.note))
        return short_slot(VOLUME_LABEL, LABEL, self._stamp, 0) + note

    def _directory(self, index: int, folder: "Entry", first: int) -> bytes:
        """The next few slots, or as many as are left."""
        made = b"" if first else self._leading_slots(index, folder)
        start, end = self._survey.first_slots[folder.size : folder.size + 2]
        slot, ruler = start + max(first - _LEADING_SLOTS, 0), self._slots
        while slot < end and len(made) < _SLOTS_PIECE:
            ruler.find(slot)
            whole = slots(ruler.entry, ruler.index, self._cluster_of(ruler.index))
            made += whole[(slot - ruler.start) * SLOT :]
            slot = ruler.end
        return made[:_SLOTS_PIECE]

    def _file(
        self, index: int, entry: "Entry", offset: int, limit: int
    ) -> "bytearray | memoryview":
        count = max(min(entry.size - offset, limit), 0)
        buffer = self._buffer if count == _PIECE else memoryview(self._buffer)[:count]
        if self._source and self._source_index == index:
            try:
                self._source.read(offset, buffer)
                return buffer if count == limit else self._zeros(count, limit)
            except OSError as fault:  # The card may have been mounted anew.
                if will_pass(fault):
                    raise
        self.close()
        self._source, self._source_index = Source(self._survey.path(index), entry), index
        self._source.read(offset, buffer)
        return self._zeros(count, limit)


def take_picture(folder: bytes, limit: int) -> "Steps[Picture]":
    """If the heap is short, it shows fewer files."""
    buffer = bytearray(_PIECE)
    while True:
        try:
            picture = Picture((yield from take_survey(folder, limit)), buffer)
            yield from picture.lay_out()
            return picture
        except MemoryError:
            if not limit:
                raise
            picture, limit = None, limit // 2
