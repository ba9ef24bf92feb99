"""Changes that make a unit smaller or faster on a board, and leave its meaning alone."""

import ast

# Those that every firmware has. Not `super` and `range`, which the compiler knows by name.
_BUILTINS = {
    *("abs", "any", "bool", "bytearray", "bytes", "divmod", "getattr", "hasattr", "int"),
    *("isinstance", "len", "max", "memoryview", "min", "sorted", "str", "sum", "type"),
}
# A board searches its flash for a file of such a name at every import, for 2 ms on a Pico, unless
# the name has a `u` in front. Not `os`, `time` and `machine`, for which a simulator stands in.
_EXTENSIBLE = ("array", "binascii", "errno", "io", "struct")


def import_directly(statement: ast.stmt, imported: set[str]) -> bool:
    """Make a top-level import quick, and drop what is `imported` already. Is anything left?"""
    if not isinstance(statement, ast.Import | ast.ImportFrom):
        return True
    statement.names = [a for a in statement.names if (a.asname or a.name) not in imported]
    imported.update(alias.asname or alias.name for alias in statement.names)
    if isinstance(statement, ast.Import):
        for alias in statement.names:
            if alias.name in _EXTENSIBLE:
                alias.name, alias.asname = f"u{alias.name}", alias.asname or alias.name
    elif statement.module in _EXTENSIBLE:
        statement.module = f"u{statement.module}"
    return bool(statement.names)


def import_builtins(text: str) -> str:
    """A built-in is found only after a search of all the globals, which are many once linked."""
    used = {node.id for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name)}
    names = ", ".join(sorted(used & _BUILTINS))
    return f"from builtins import {names}\n{text}" if names else text
