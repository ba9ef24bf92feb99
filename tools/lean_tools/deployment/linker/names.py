"""Rewriting the names in a module's code, with Python's rules of scope."""

import ast
import copy
from collections.abc import Callable, Collection, Iterator
from string import ascii_lowercase

from .modules import LinkError, Module

_Function = ast.FunctionDef | ast.Lambda
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def _parameters(function: _Function) -> list[ast.arg]:
    return [node for node in ast.walk(function.args) if isinstance(node, ast.arg)]


def bound_by(node: ast.AST) -> Iterator[str]:
    """The names that a statement binds in the scope that it stands in."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
        return
    if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
        yield node.id
    elif isinstance(node, ast.alias):
        yield node.asname or node.name
    elif isinstance(node, ast.ExceptHandler) and node.name:
        yield node.name
    for child in ast.iter_child_nodes(node):
        own_variable = isinstance(node, ast.comprehension) and child is node.target
        if not own_variable and not isinstance(child, ast.Lambda):
            yield from bound_by(child)


def _locals(node: ast.AST) -> set[str]:
    if isinstance(node, _COMPREHENSIONS):
        return {name for loop in node.generators for name in bound_by(loop.target)}
    body = node.body if isinstance(node, ast.FunctionDef | ast.ClassDef) else []
    names = {name for statement in body for name in bound_by(statement)}
    names -= {name for s in body if isinstance(s, ast.Global) for name in s.names}
    return names | {p.arg for p in (_parameters(node) if isinstance(node, _Function) else ())}


def inner_names(tree: ast.AST) -> set[str]:
    """Every name that is bound below the top level, and so could hide a global."""
    scopes = (ast.FunctionDef, ast.Lambda, ast.ClassDef, *_COMPREHENSIONS)
    return {name for node in ast.walk(tree) if isinstance(node, scopes) for name in _locals(node)}


class GlobalRenamer(ast.NodeTransformer):
    """Hands each global, and each attribute of one, to `resolve`, which may replace it."""

    def __init__(self, resolve: Callable[[str, str | None], ast.expr | None]) -> None:
        self.resolve = resolve
        self.scopes: list[tuple[ast.AST, set[str]]] = []

    def _is_global(self, name: str) -> bool:
        for depth, (owner, names) in enumerate(reversed(self.scopes)):
            if name in names and not (depth and isinstance(owner, ast.ClassDef)):
                return False
        return True

    def _rebind(self, name: str) -> str:
        new = self.resolve(name, None) if self._is_global(name) else None
        return new.id if isinstance(new, ast.Name) else name

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            node.name = self._rebind(node.name)
        if not isinstance(node, (ast.FunctionDef, ast.Lambda, ast.ClassDef, *_COMPREHENSIONS)):
            return super().visit(node)
        inside = ("body",) if hasattr(node, "body") else node._fields
        for field, value in ast.iter_fields(
            node
        ):  # Defaults and bases belong to the scope outside.
            if field in inside:
                self.scopes.append((node, _locals(node)))
            if isinstance(value, list):
                value[:] = [self.visit(item) for item in value]
            elif isinstance(value, ast.AST):
                setattr(node, field, self.visit(value))
            if field in inside:
                self.scopes.pop()
        return node

    def visit_Global(self, node: ast.Global) -> ast.AST:
        return ast.Global([self._rebind(name) for name in node.names])

    def visit_alias(self, node: ast.alias) -> ast.AST:
        name = self._rebind(node.asname or node.name)
        return ast.alias(node.name, None if name == node.name else name)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return (self._is_global(node.id) and self.resolve(node.id, None)) or node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and self._is_global(node.value.id):
            if new := self.resolve(node.value.id, node.attr):
                if not isinstance(node.ctx, ast.Load):
                    raise LinkError(f"{ast.unparse(node)} is set from outside its module")
                return new
        return self.generic_visit(node)


def shorten_parameters(function: ast.FunctionDef, keywords: Collection[str]) -> None:
    """A board keeps the name of every parameter. Those that no call spells out need none."""
    nodes = list(ast.walk(function))
    used = {n.id for n in nodes if isinstance(n, ast.Name)}
    used |= {n.arg for n in nodes if isinstance(n, ast.arg)}
    rebound = {name for n in nodes[1:] if isinstance(n, ast.FunctionDef) for name in _locals(n)}
    rebound |= {n.id for n in ast.walk(function.args) if isinstance(n, ast.Name)}  # Defaults.
    # These bind a name that is no `ast.Name`.
    binders = (ast.ExceptHandler, ast.alias, ast.FunctionDef, ast.ClassDef)
    rebound |= {name for n in nodes[1:] if isinstance(n, binders) for name in bound_by(n)}
    letters = (letter for letter in ascii_lowercase if letter not in used | rebound)
    plain = [p.arg for p in function.args.args if p.arg not in {*keywords, *rebound, "self"}]
    short = dict(zip(plain, letters))
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = short.get(node.id, node.id)
        elif isinstance(node, ast.arg):
            node.arg = short.get(node.arg, node.arg)
        elif isinstance(node, ast.Nonlocal):
            node.names = [short.get(name, name) for name in node.names]


def inline_helpers(module: Module, shared: Collection[str]) -> None:
    """Replace calls of a private function that only returns another call, to save a frame.

    The function itself goes too, unless it is among the `shared` names that other modules use.
    """
    tree = module.tree
    hidden = inner_names(tree)
    for helper in list(tree.body):
        match helper:
            case ast.FunctionDef(name, arguments, [ast.Return(ast.Call() as result)], []):
                parameters = [p.arg for p in arguments.args]
                parts = list(ast.walk(result))
                free = {n.id for n in parts if isinstance(n, ast.Name)} - set(parameters)
                simple = len(parameters) == len(_parameters(helper)) and not arguments.defaults
                scoped = any(
                    isinstance(n, (ast.Lambda, ast.NamedExpr, *_COMPREHENSIONS)) for n in parts
                )
                if name[0] == "_" and simple and not scoped and not (free | {name}) & hidden:
                    _Inliner(name, parameters, result, module.variables).visit(tree)
                    named = any(getattr(n, "id", None) == name for n in ast.walk(tree))
                    if not named and name not in shared:
                        tree.body.remove(helper)


class _Inliner(ast.NodeTransformer):
    def __init__(
        self, name: str, parameters: list[str], result: ast.expr, variables: set[str]
    ) -> None:
        self.name, self.parameters, self.result = name, parameters, result
        self.variables = variables

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        # Only constants, and names that no call changes, may be read at any time and in any order.
        plain = all(isinstance(argument, ast.Name | ast.Constant) for argument in node.args)
        plain &= not any(getattr(argument, "id", None) in self.variables for argument in node.args)
        if getattr(node.func, "id", None) != self.name or node.keywords or not plain:
            return node
        given = dict(zip(self.parameters, node.args, strict=True))
        renamer = GlobalRenamer(lambda name, member: None if member else copy.copy(given.get(name)))
        return renamer.visit(copy.deepcopy(self.result))
