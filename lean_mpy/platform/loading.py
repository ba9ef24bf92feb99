"""Importing code so that a board's heap stays in one piece, and giving it back."""

import sys

from .runtime import MICROPYTHON


class LoadedCode:
    """Imports in a `with` block.

    If the code is `borrowed`, a board's heap gets back the parts of this package that it brought.
    """

    def __init__(self, borrowed: bool) -> None:
        self.kept = list(sys.modules) if borrowed and MICROPYTHON else None
        self.restore = None

    def __enter__(self) -> None:
        if MICROPYTHON and __file__.endswith(".py"):
            from .compiling import collect_often

            self.restore = collect_often()

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        if self.restore:
            self.restore()
        for name in sorted(sys.modules, reverse=True) if self.kept else ():
            if name.startswith("lean_mpy.") and name not in self.kept:  # type: ignore
                package, leaf = name.rsplit(".", 1)
                del sys.modules[name]
                sys.modules[package].__dict__.pop(leaf, None)
