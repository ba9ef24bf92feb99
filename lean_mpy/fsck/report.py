"""What the checker found."""

from ..volume.place import decode_name


class Finding:
    """`kind` is a short, stable name for the fault. `path` is "" if it lies in no file."""

    repaired = False

    def __init__(self, kind: str, block: int, path: str, message: str) -> None:
        self.kind = kind
        self.block = block
        self.path = path
        self.message = message
        self.key = (kind, block, path)

    def __repr__(self) -> str:
        where = "%s (block %d)" % (self.path, self.block) if self.path else "block %d" % self.block
        return "%s: %s" % (where, self.message)


class Report:
    def __init__(self, repairing: bool) -> None:
        self.repairing = repairing
        self.findings: list[Finding] = []
        self.keys: set[tuple[str, int, str]] = set()
        self.count = 0  # Repeats too.

    def add(self, kind: str, block: int, path: bytes, message: str) -> bool:
        """Returns whether the caller is to repair it."""
        self.keep(Finding(kind, block, decode_name(path), message))
        self.count += 1
        return self.repairing

    def keep(self, finding: Finding) -> None:
        if finding.key not in self.keys:
            self.keys.add(finding.key)
            self.findings.append(finding)
