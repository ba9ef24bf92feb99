"""Each sample must do on MicroPython, once linked, what it does as source."""

import re

import pytest

from lean_tools.deployment import linker
from support.linked import run_with_only
from support.linker_samples import DOUBTFUL, SAMPLES

# fmt: off
# The words of the refusal, and the sample.
REFUSED = {
    r"`import \*`": "#: a\nx = 1\n#:\nfrom .a import *",
    "`globals`": "#:\nx = globals()",
    "`eval`": "#:\nx = eval('1')",
    "`exec`": "#:\nexec('x = 1')",
    "`__import__`": "#:\nx = __import__('os')",
    "`async def`": "#: a\nasync def run(): pass\n#:\nfrom . import a\nasync def run(): pass",
    "`getattr` needs": "#:\ndef get(box, name): return getattr(box, '_' + name)",
    "`setattr` needs": "#:\nstore = setattr",
    "with `from .`": "#: a\nx = 1\n#:\nfrom pkg.a import x",
    "X is not a constant": "#:\nX = const(len('a'))",
    "Y is not a constant": "#:\nY = const(1)\nY = const(2)",
    "no module pkg.absent": "#:\nfrom .absent import x",
    "import each other": "#: a\nfrom .b import y\n#: b\nfrom .a import x\n#:\nfrom .a import x",
    "as a value": "#: a\nx = 1\n#:\nfrom . import a\nprint(a)",
    "which pkg.a lacks": "#: a\nx = 1\n#:\nfrom .a import y\nprint(y)",
    "hide the built-in len": "#: a\ndef len(): pass\n#:\nfrom . import a\nprint(len('a'))",
    "its name is taken": "#: a\nx = 1\n#:\ndef pkg(): pass",
    "half loaded": "#: s\nx = []\n#: a\nfrom .s import x\ny = x\n"
        "#:\nfrom .s import x\nif x:\n from .a import y",
    "from where it is defined": "#: a\nX = 1\n#:\ndef f():\n from .a import X",
    "two units": "#: a.x.y\nv = []\n#: b.x.y\nv = []\n"
        "#:\ndef f():\n from .a.x.y import v\n from .b.x.y import v",
}
# fmt: on


def write(folder, module, text):
    path = folder / (module.replace(".", "/") + (".py" if "." in module else "/__init__.py"))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def link(sample, folder):
    """Write the package into `folder`, under source and under linked. Returns the units."""
    files = {}
    for name, text in re.findall(r"^#: ?(\S*)\n(.*?)(?=^#:|\Z)", sample, re.M | re.S):
        module = f"pkg.{name}".rstrip(".")
        files[module] = write(folder / "source", module, text)
    units = {unit: text for unit, (text, _) in linker.link(files, ["pkg"], []).items()}
    for unit, text in units.items():
        write(folder / "linked", unit, text)
    return units


def result(lib):
    done = run_with_only(lib, "import pkg; print(repr(pkg.main()))")
    return (done.stdout + done.stderr).strip()


@pytest.mark.parametrize("name", SAMPLES | DOUBTFUL)
def test_linking_keeps_behaviour(name, tmp_path):
    sample, expected = (SAMPLES | DOUBTFUL)[name]
    try:
        units = link(sample, tmp_path)
    except linker.LinkError:
        if name not in DOUBTFUL:
            raise
    else:
        assert result(tmp_path / "linked") == repr(expected), "\n".join(units.values())
    assert result(tmp_path / "source") == repr(expected)


@pytest.mark.parametrize("words", REFUSED)
def test_refusal(words, tmp_path):
    with pytest.raises(linker.LinkError, match=words):
        link(REFUSED[words], tmp_path)


def test_modules_join_and_constants_and_helpers_vanish(tmp_path):
    sample = (
        "#: a\n_SIZE = 2\ndef _wide(x): return max(x, _SIZE)\ndef get(x): return _wide(x) + 1\n"
    )
    units = link(sample + "#:\nfrom .a import get\ndef main(): return get(1)", tmp_path)
    assert list(units) == ["pkg"] and not re.search("_SIZE|_wide|from pkg", units["pkg"])
    assert result(tmp_path / "linked") == "3"


def test_firmware_is_imported_once_and_with_no_search_of_the_flash(tmp_path):
    sample = "#: a\nimport io\nfrom struct import pack\n#:\nfrom . import a\nimport io\n"
    sample += "from struct import calcsize, pack\n"
    sample += "def main(): return io.BytesIO(pack('B', calcsize('H'))).read()"
    text = link(sample, tmp_path)["pkg"]
    assert text.count("import uio") == 1 and re.findall("ustruct import (.*)", text) == [
        "pack",
        "calcsize",
    ]
    assert result(tmp_path / "linked") == repr(b"\2")


def test_internal_attributes_need_no_names_of_their_own(tmp_path):
    sample, _ = SAMPLES["attributes are renamed alike in every unit, unless others see them"]
    text = "".join(link(sample, tmp_path).values())
    assert not re.search("fallback|derived|inner|_own", text) and "self._spare" in text
