"""One source module, with its types, docstrings and dead branches gone and its constants known."""

import ast
from collections.abc import Iterator, Mapping
from pathlib import Path

Constant = int | str | bytes
_ON_A_BOARD = {"TYPE_CHECKING": False, "MICROPYTHON": True}
_BY_STRING = ("globals", "eval", "exec", "__import__")
_BY_NAME = ("getattr", "setattr", "hasattr", "delattr")


class LinkError(Exception):
    """The source does something that could mean something else once it is linked."""


def _known_truth(test: ast.expr) -> bool | None:
    if isinstance(test, ast.Name):
        return _ON_A_BOARD.get(test.id)
    if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
        truth = _known_truth(test.operand)
        return None if truth is None else not truth
    return None


class _Stripper(ast.NodeTransformer):
    def __init__(self, keep_annotations: bool) -> None:
        self.keep_annotations = keep_annotations

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        truth = _known_truth(node.test)
        return node if truth is None else node.body if truth else node.orelse

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        if node.value is None:
            return None
        return ast.copy_location(ast.Assign([node.target], self.visit(node.value)), node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return node if self.keep_annotations else ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        if not self.keep_annotations:
            node.returns = None
        return self.generic_visit(node)


def _firmware_imports(tree: ast.Module) -> Iterator[tuple[str, str]]:
    """Each name that is imported from outside the package, and words that say what it is."""
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
            for alias in node.names:
                origin = f"firmware {getattr(node, 'module', 'module')}"
                yield alias.asname or alias.name, origin + f" {alias.name}" * bool(alias.asname)


def _plain_lookups(tree: ast.Module) -> Iterator[ast.expr]:
    """The function in each call that spells a name out, or imports a package's own module."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name(name) as function, [_, ast.Constant(str()), *_]) if (
                name in _BY_NAME
            ):
                yield function
            case ast.Call(ast.Name("__import__") as function, [argument, *_]):
                if ast.unparse(argument).startswith("__name__ + '.' + "):
                    yield function


class Module:
    def __init__(self, name: str, path: Path) -> None:
        self.name = name
        self.package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        self.is_native = name.endswith("_viper")  # Its annotations are part of its code.
        self.tree = ast.parse(path.read_text(encoding="utf-8"), str(path))
        _Stripper(self.is_native).visit(self.tree)
        self.constants: dict[str, Constant] = {}
        self.variables: set[str] = set()  # Those that a function may bind again.
        self.plain_lookups = set(_plain_lookups(self.tree))
        for node in ast.walk(self.tree):
            self._refuse_if_unsafe(node)
            if isinstance(node, ast.Global | ast.Nonlocal):
                self.variables.update(node.names)
        self.firmware = dict(_firmware_imports(self.tree))

    def error(self, node: ast.AST, why: str) -> LinkError:
        return LinkError(f"{self.name}, line {getattr(node, 'lineno', '?')}: {why}")

    def _refuse_if_unsafe(self, node: ast.AST) -> None:
        if isinstance(node, ast.ImportFrom) and node.names[0].name == "*":
            raise self.error(node, "`import *` cannot be linked")
        if isinstance(node, ast.Name) and node.id in _BY_STRING and node not in self.plain_lookups:
            raise self.error(node, f"`{node.id}` finds names by string, which linking changes")
        if isinstance(node, ast.AsyncFunctionDef):
            raise self.error(node, "`async def` cannot be linked")
        if isinstance(node, ast.Name) and node.id in _BY_NAME and node not in self.plain_lookups:
            raise self.error(node, f"`{node.id}` needs a name in quotes, as linking renames others")
        if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
            names = [node.module or ""] if isinstance(node, ast.ImportFrom) else []
            for name in names or [alias.name for alias in node.names]:
                if name.split(".")[0] == self.name.split(".")[0]:
                    raise self.error(node, "import the package's own modules with `from .`")

    def source_of(self, node: ast.ImportFrom) -> str:
        """The full name of the module that a relative import names."""
        parts = self.package.split(".")
        return ".".join(parts[: len(parts) + 1 - node.level] + [node.module or ""]).rstrip(".")

    def find_constants(self, imported: Mapping[str, Constant]) -> None:
        """A constant is `NAME = const(...)`, or an integer given once to a name in capitals."""
        stores = [n.id for n in ast.walk(self.tree) if _is_stored(n)]  # type: ignore
        for statement in self.tree.body:
            match statement:
                case ast.Assign([ast.Name(name)], _) if name in _ON_A_BOARD:
                    self.constants[name] = _ON_A_BOARD[name]
                case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"), [value])):
                    found = _evaluate(value, {**imported, **self.constants})
                    if found is None or stores.count(name) > 1:
                        raise self.error(statement, f"{name} is not a constant")
                    self.constants[name] = found
                case ast.Assign([ast.Name(name)], value) if name.isupper():
                    found = _evaluate(value, {**imported, **self.constants})
                    if isinstance(found, int) and stores.count(name) == 1:
                        self.constants[name] = found


def _is_stored(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load)


def _evaluate(value: ast.expr, known: Mapping[str, Constant]) -> Constant | None:
    arithmetic = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.Load)
    for node in ast.walk(value):
        if not isinstance(node, arithmetic) and getattr(node, "id", None) not in known:
            return None
    found = eval(compile(ast.Expression(value), "<constant>", "eval"), dict(known))
    return found if isinstance(found, Constant) else None
