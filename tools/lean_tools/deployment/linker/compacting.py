"""Changes that make a unit smaller or faster on a board, and leave its meaning alone."""

import ast
from collections import Counter

from .names import bound_by

# Those that every firmware has. Not `super` and `range`, which the compiler knows by name.
_BUILTINS = {
    *("abs", "any", "bool", "bytearray", "bytes", "divmod", "getattr", "hasattr", "int"),
    *("isinstance", "len", "max", "memoryview", "min", "sorted", "str", "sum", "type"),
}
# A board searches its flash for a file of such a name at every import, for 2 ms on a Pico, unless
# the name has a `u` in front. Not `os` and `machine`, for which a simulator stands in.
_EXTENSIBLE = ("array", "binascii", "errno", "io", "struct", "time")
_SHORT_NAMES = 127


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


def put_common_names_first(tree: ast.Module) -> None:
    """Bytecode spends one byte on each of a file's first 128 names, and two on any other.

    And in a crowded table of globals, those that came last take longest to find.
    """
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    nodes = [node for function in functions for node in ast.walk(function)]
    own = {name for statement in tree.body for name in bound_by(statement)}
    loads = Counter(n.id for n in nodes if isinstance(n, ast.Name) and n.id in own)
    uses = loads + Counter(n.attr for n in nodes if isinstance(n, ast.Attribute))
    uses += Counter(n.arg for n in nodes if isinstance(n, ast.arg))
    if len(uses) > _SHORT_NAMES:
        common = [name for name, _ in uses.most_common(_SHORT_NAMES)]
        early = [name for name, count in loads.most_common() if count > 1 and name[:2] != "__"]
        text = f"if not __name__:\n __name__.{'.'.join(common)}\n{' = '.join(early)} = None"
        tree.body[:0] = ast.parse(text).body
