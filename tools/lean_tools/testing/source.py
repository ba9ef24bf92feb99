"""Preparing a user's Python file for the simulated board."""

import ast
import codecs
import warnings
from pathlib import Path

from .outcomes import ScriptError

_WORK = (ast.Call, ast.NamedExpr, ast.Await, ast.Yield, ast.YieldFrom)


def _only_waits(loop: ast.While) -> bool:
    """Nothing in `while not ready: pass` can end it."""
    is_empty = all(isinstance(statement, ast.Pass) for statement in loop.body)
    return is_empty and not any(isinstance(node, _WORK) for node in ast.walk(loop.test))


def _viper_code(tree: ast.AST) -> set[ast.AST]:
    """Its loops go round far faster than a turn costs."""
    return {
        node
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        and "micropython.viper" in map(ast.unparse, function.decorator_list)
        for node in ast.walk(function)
    }


def let_time_pass(code: bytes) -> bytes:
    """Make each `while` loop call the simulated clock, which might otherwise stand still.

    Every line keeps its number.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(code)
    except (SyntaxError, ValueError):
        return code  # MicroPython has the last word.
    insertions = []
    viper = _viper_code(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.While) and (node not in viper or _only_waits(node)):
            test = node.test
            turn = b"_lean_idle_turn" if _only_waits(node) else b"_lean_turn"
            insertions.append((test.lineno, test.col_offset, b" %s() and (" % turn))
            insertions.append((test.end_lineno, test.end_col_offset, b")"))
    lines = code.splitlines(keepends=True)
    for number, column, text in sorted(insertions, reverse=True):
        line = lines[number - 1]
        lines[number - 1] = line[:column] + text + line[column:]
    return b"".join(lines)


def prepare(path: Path) -> bytes:
    code = path.read_bytes()
    if code.startswith(codecs.BOM_UTF8):
        code = code.removeprefix(codecs.BOM_UTF8)
        advice = "a board cannot run it until you save it as UTF-8 without one"
        warnings.warn(f"{path} starts with a byte-order mark (BOM): {advice}", stacklevel=1)
    try:
        code.decode()
    except UnicodeDecodeError as fault:
        line = code.count(b"\n", 0, fault.start) + 1
        raise ScriptError(f"{path} must be saved as UTF-8: line {line} is not") from None
    if b"\0" in code:
        raise ScriptError(f"{path} must be saved as UTF-8: it looks like UTF-16")
    return let_time_pass(code)
