# The same linked modules that `leanfs deploy` installs, as source for the firmware's build.
import sys
from pathlib import Path

root = Path("../..").resolve()
sys.path[:0] = [str(root), str(root / "ports"), str(root / "tools")]

from lean_tools.deployment import bundle, sources  # noqa: E402

linked = root / "build" / "frozen"
for name in bundle.write_sources(linked, sources.OPTIONAL):
    module(name, base_path=str(linked), opt=3)
