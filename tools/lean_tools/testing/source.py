"""Preparing a user's Python file for the simulated board."""

import ast
import codecs
import warnings
from pathlib import Path

from .outcomes import ScriptError

_TURN = b" _lean_turn() and ("


def _may_do_nothing(body: list[ast.stmt]) -> bool:
    for statement in body:
        match statement:
            case ast.Continue():
                return True
            case ast.Pass() | ast.Global() | ast.Expr(value=ast.Constant()):
                idle = True
            case ast.If():
                idle = _may_do_nothing(statement.orelse) or _may_do_nothing(statement.body)
            case ast.Try() | ast.With():
                idle = _may_do_nothing(statement.body)
            case _:
                idle = False
        if not idle:
            return False
    return True


def _let_time_pass(code: bytes) -> bytes:
    """Make `while not ready: pass` call the simulated clock, which would otherwise stand still.

    Every line keeps its number.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(code)
    except (SyntaxError, ValueError):
        return code  # MicroPython has the last word.
    insertions = []
    for node in ast.walk(tree):
        if isinstance(node, ast.While) and _may_do_nothing(node.body):
            test = node.test
            insertions.append((test.lineno, test.col_offset, _TURN))
            insertions.append((test.end_lineno, test.end_col_offset, b")"))
    lines = code.splitlines(keepends=True)
    for number, column, text in sorted(insertions, reverse=True):
        line = lines[number - 1]
        lines[number - 1] = line[:column] + text + line[column:]
    return b"".join(lines)


def prepare(path: Path) -> bytes:
    code = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    try:
        code.decode()
    except UnicodeError as fault:
        raise ScriptError(f"{path} must be saved as UTF-8: {fault}") from None
    if b"\0" in code:
        raise ScriptError(f"{path} must be saved as UTF-8: it looks like UTF-16")
    return _let_time_pass(code)
