"""Writes the package.json files for `mpremote mip install`. Run by `make packages`."""

import json
import os
from pathlib import Path

import lean_mpy

from . import sources

ROOT = sources.CORE.parent


def manifests() -> dict[Path, str]:
    """Sources are named relative to each file, so that it works from a checkout or a URL."""
    found = {}
    for part in ("", *sources.OPTIONAL):
        folder = sources.OPTIONAL.get(part, ROOT)
        urls = [
            json.dumps([name, Path(os.path.relpath(path, folder)).as_posix()])
            for name, path in sources.package_files(part).items()
        ]
        lines = ",\n    ".join(urls)
        text = f'{{\n  "version": "{lean_mpy.__version__}",\n  "urls": [\n    {lines}\n  ]\n}}\n'
        found[folder / "package.json"] = text
    return found


if __name__ == "__main__":
    for path, text in manifests().items():
        path.write_text(text)
