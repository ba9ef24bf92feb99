"""One fault. It outlives the rest of the checker's code, which a board's heap gets back."""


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
