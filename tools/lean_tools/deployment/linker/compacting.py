"""Changes that make a unit smaller or faster on a board, and leave its meaning alone."""

import ast

# Those that every firmware has. Not `super` and `range`, which the compiler knows by name.
_BUILTINS = {
    *("abs", "any", "bool", "bytearray", "bytes", "divmod", "getattr", "hasattr", "int"),
    *("isinstance", "len", "max", "memoryview", "min", "sorted", "str", "sum", "type"),
}


def import_builtins(text: str) -> str:
    """A built-in is found only after a search of all the globals, which are many once linked."""
    used = {node.id for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name)}
    names = ", ".join(sorted(used & _BUILTINS))
    return f"from builtins import {names}\n{text}" if names else text
