import gzip
import json
import signal
from pathlib import Path

import pytest

from lean_tools.sim import MemoryDevice

pytest.register_assert_rewrite("support.oracle", "support.judge")

SHARED = Path(__file__).parents[2] / "shared"

# A shell starts a background job with Ctrl-C ignored, and the programs under test would inherit it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def third_party():
    """Loads an image made by the format's own authors, and its manifest."""
    if not (SHARED / "images").is_dir():
        pytest.skip("the third-party images are not beside this checkout, in ../shared/images")

    def load(name):
        raw = gzip.decompress((SHARED / "images" / f"{name}.img.gz").read_bytes())
        device = MemoryDevice(len(raw))
        device.writeblocks(0, raw)
        return device, json.loads((SHARED / "images" / f"{name}.json").read_text())

    return load


@pytest.fixture
def count_cuts(request):
    return lambda count: request.node.user_properties.append(("cuts", count))


@pytest.hookimpl(tryfirst=True)  # Before `-m` picks.
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("thorough_after_first"):
            if item.function in seen:
                item.add_marker("thorough")
            seen.add(item.function)


def pytest_terminal_summary(terminalreporter):
    passed = terminalreporter.stats.get("passed", [])
    cuts = sum(
        count for report in passed for name, count in report.user_properties if name == "cuts"
    )
    if cuts:
        terminalreporter.write_line(f"{cuts} power cuts were survived")
