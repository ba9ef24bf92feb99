"""What the checker found, and how much of it may be mended just now."""

from ..platform.runtime import const
from ..volume.place import decode_name
from .finding import Finding

# What a repair may write. Each includes those before it.
NOTHING = const(0)
MAPS = const(1)  # Inodes and indirect blocks, which say themselves what and where they are.
CONTENT = const(2)  # Blocks that are known only from a map.


class Report:
    """Beyond `most` findings, one of each kind stands for all the others."""

    def __init__(self, most: int) -> None:
        self.most = most
        self.permits = NOTHING
        self.findings: list[Finding] = []
        self.keys: set[tuple[str, int, str]] = set()
        self.kinds: set[str] = set()
        self.seen = 0  # Repeats too.
        self.mended = 0

    def add(self, kind: str, block: int, path: bytes, message: str, needs: int = CONTENT) -> bool:
        """Returns whether the caller is to mend it now."""
        self.note(kind, block, path, message)
        if self.permits < needs:
            return False
        self.mended += 1
        return True

    def note(self, kind: str, block: int, path: bytes, message: str) -> None:
        self.seen += 1
        finding = Finding(kind, block, decode_name(path), message)
        if finding.key not in self.keys and len(self.findings) >= self.most and kind in self.kinds:
            finding = Finding(kind, 0, "", 'there are more findings of the kind "%s"' % kind)
        if finding.key not in self.keys:
            self.kinds.add(kind)
            self.keys.add(finding.key)
            self.findings.append(finding)
