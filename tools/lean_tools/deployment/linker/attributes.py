"""Renaming internal data attributes, after names that a board holds anyway.

A board stores each distinct name once, and searches all of them to store the next. Attributes and
globals never meet, so an attribute may take the name of a global, and then costs nothing.
"""

import ast
from collections.abc import Collection, Iterator

from .names import bound_by

# What the objects of built-in types may have, whether or not one of our classes has it too.
_TYPES = (bytearray, dict, int, list, memoryview, OSError, range, set, str, type)
_FOREIGN = {"value", *(name for kind in _TYPES for name in dir(kind))}
# The names of built-in functions are in the firmware's ROM.
_IN_ROM = """abs all bin callable chr classmethod complex delattr dict dir enumerate eval exec
filter float frozenset globals hash hex id input issubclass iter list locals object oct ord pow
print property range repr reversed round set setattr slice staticmethod tuple zip""".split()
# So are these, which no subclass is likely to use. They can stand for private attributes too.
_UNLIKELY = """ArithmeticError AssertionError EOFError Ellipsis Exception GeneratorExit
IndentationError IndexError KeyError NameError NoneType NotImplementedError OverflowError
StopAsyncIteration SystemExit ZeroDivisionError EPERM ENOENT EIO EBADF EAGAIN ENOMEM EACCES EEXIST
ENODEV EISDIR EINVAL EOPNOTSUPP EADDRINUSE ECONNABORTED ECONNRESET ENOBUFS ENOTCONN ETIMEDOUT
ECONNREFUSED EHOSTUNREACH EALREADY EINPROGRESS BF_LEN BF_POS BIG_ENDIAN LITTLE_ENDIAN BFINT8 BFINT16
BFINT32 BFUINT8 BFUINT16 BFUINT32 INT8 INT16 INT32 INT64 UINT8 UINT16 UINT32 UINT64 FLOAT32 FLOAT64
ARRAY PTR VOID POLLIN POLLOUT POLLERR POLLHUP""".split()


def _class_variables(owner: ast.ClassDef) -> Iterator[ast.Name]:
    for statement in owner.body:
        if isinstance(statement, ast.Assign):
            yield from (target for target in statement.targets if isinstance(target, ast.Name))


def stored_attributes(tree: ast.AST) -> Iterator[str]:
    """Those that are set through `self`, or in the body of a class."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name
            case ast.ClassDef():
                yield from (variable.id for variable in _class_variables(node))


def _seen_by_class(owner: ast.ClassDef) -> Iterator[str]:
    """The names that its body uses, other than by plain assignment."""
    variables = list(_class_variables(owner))
    for statement in owner.body:
        is_method = isinstance(statement, ast.FunctionDef)
        for part in [statement.args, *statement.decorator_list] if is_method else [statement]:
            yield from (
                n.id for n in ast.walk(part) if isinstance(n, ast.Name) and n not in variables
            )


def _untouchable(tree: ast.Module) -> Iterator[str]:
    """Names that could be a method's or a foreign object's, or be looked up in another way."""
    nodes = list(ast.walk(tree))
    imported = {n.asname or n.name for n in nodes if isinstance(n, ast.alias)}
    for node in nodes:
        match node:
            case ast.Call(ast.Attribute(_, name)) | ast.Constant(str(name)):
                yield name
            case ast.ClassDef():
                yield from _seen_by_class(node)
                yield from (
                    s.name for s in node.body if isinstance(s, ast.FunctionDef | ast.ClassDef)
                )
            case ast.Attribute(root, name):
                while isinstance(root, ast.Attribute):
                    root = root.value
                if isinstance(root, ast.Name) and root.id in imported:
                    yield name


def _held_by(tree: ast.Module) -> set[str]:
    held = {name for statement in tree.body for name in bound_by(statement)}
    return held | {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)}


def rename_attributes(trees: list[ast.Module], keep: Collection[str], resident: int) -> None:
    """The first tree is always loaded, and each of the other `resident` ones may be alone with it.

    An attribute takes a name that is there whenever it is, or else keeps its own.
    """
    nodes = [node for tree in trees for node in ast.walk(tree)]
    fixed = {*keep, *_FOREIGN, *(name for tree in trees for name in _untouchable(tree))}
    stored = [dict.fromkeys(stored_attributes(tree)) for tree in trees]
    taken = fixed.union(*stored, (n.attr for n in nodes if isinstance(n, ast.Attribute)))
    held = [_held_by(tree) for tree in trees[:resident]]
    fixed = fixed.union(*held)
    new: dict[str, str] = {}
    for index, names in enumerate(stored):
        near = sorted(held[min(index, resident - 1)] | held[0])
        for name in names:
            if name not in fixed and name not in new and not name.startswith("__"):
                # What is private must not meet the attributes of a user's subclass.
                choices = [*(n for n in near if n[0] == "_" and n[:2] != "__"), *_UNLIKELY]
                if name[0] != "_":
                    choices = [*(n for n in near if n[0] != "_"), *_IN_ROM]
                elif index >= resident:
                    choices = _UNLIKELY
                new[name] = next((other for other in choices if other not in taken), name)
                taken.add(new[name])
    for node in nodes:
        if isinstance(node, ast.Attribute):
            node.attr = new.get(node.attr, node.attr)
        elif isinstance(node, ast.ClassDef):
            for variable in _class_variables(node):
                variable.id = new.get(variable.id, variable.id)
