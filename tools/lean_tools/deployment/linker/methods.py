"""Calling a method as a plain function, where the class of its object leaves no doubt.

To find a method, a board searches the object's attributes in vain, and then one class after
another. On a Pico that takes two to three times as long as the call itself.
"""

import ast
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from .names import bound_by


@dataclass(eq=False)
class _Class:
    unit: str
    node: ast.ClassDef
    bases: list["_Class"] = field(default_factory=list)
    heirs: list["_Class"] = field(default_factory=list)
    members: dict[str, list[ast.AST]] = field(default_factory=dict)  # What gives each a value.

    def inherited(self, name: str) -> list[ast.AST]:
        return self.members.get(name) or [n for base in self.bases for n in base.inherited(name)]

    def overriding(self, name: str) -> list[ast.AST]:
        return [
            n for heir in self.heirs for n in heir.members.get(name, []) + heir.overriding(name)
        ]


def _find_classes(units: Mapping[str, ast.Module]) -> dict[tuple[str, str], _Class]:
    """By unit and name, also where a unit has imported one."""
    found = {
        (unit, node.name): _Class(unit, node)
        for unit, tree in units.items()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    }
    classes = list(found.values())
    for unit, tree in units.items():
        for node in tree.body:
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                if known := found.get((getattr(node, "module", ""), alias.name)):
                    found[unit, alias.asname or alias.name] = known
    for kind in classes:
        for base in kind.node.bases:
            if known := found.get((kind.unit, ast.unparse(base))):
                kind.bases.append(known)
                known.heirs.append(kind)
        for statement in kind.node.body:
            for name in bound_by(statement):
                kind.members.setdefault(name, []).append(statement)
    return found


def _can_move(method: ast.FunctionDef) -> bool:
    """Out of its class, where its defaults and `super` have their meaning."""
    defaults = [n for n in ast.walk(method.args) if isinstance(n, ast.Name)]
    uses_super = any(getattr(node, "id", None) == "super" for node in ast.walk(method))
    return not (method.decorator_list or defaults or uses_super or method.name.startswith("__"))


def _receivers(
    tree: ast.Module, unit: str, classes: Mapping[tuple[str, str], _Class], named: dict[str, _Class]
) -> Iterator[tuple[ast.Attribute, _Class | None]]:
    """Each use of an attribute, and the class of its object if that is known."""
    for statement in tree.body:
        own = classes[unit, statement.name] if isinstance(statement, ast.ClassDef) else None
        inner = [n for n in ast.walk(statement) if isinstance(n, ast.ClassDef)]
        for node in ast.walk(statement):
            match node:
                case ast.Attribute(ast.Name("self")):
                    yield node, own if len(inner) == 1 else None
                case ast.Attribute(ast.Name(name) | ast.Attribute(_, name)):
                    yield node, named.get(name)
                case ast.Attribute():
                    yield node, None


def _words(tree: ast.AST) -> Iterator[str]:
    """The names that it may look up in an object."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(_, name) | ast.Constant(str(name)):
                yield name
            case ast.ClassDef():
                others = [s for s in node.body if not isinstance(s, ast.FunctionDef)]
                yield from (n.id for s in others for n in ast.walk(s) if isinstance(n, ast.Name))


def _global_names(tree: ast.Module) -> set[str]:
    """Those that a new global must not have, for it would hide one or be hidden."""
    nodes = list(ast.walk(tree))
    names = {name for statement in tree.body for name in bound_by(statement)}
    functions = [n for n in nodes if isinstance(n, ast.FunctionDef)]
    names |= {name for f in functions for statement in f.body for name in bound_by(statement)}
    names |= {n.arg for n in nodes if isinstance(n, ast.arg)}
    return names | {n.id for n in nodes if isinstance(n, ast.Name)}


def call_directly(
    units: Mapping[str, ast.Module], named: Mapping[str, str], documented: Collection[str]
) -> None:
    """`named` gives the class, in the first unit, of whatever goes by a certain name.

    Each function takes a place among the globals, which slows the search for the others. So only
    the methods of those classes and of their next of kin are moved, and the private methods of
    `documented` classes. Users may override the public ones.
    """
    classes = _find_classes(units)
    known = {name: classes[next(iter(units)), kind] for name, kind in named.items()}
    uses = {unit: dict(_receivers(tree, unit, classes, known)) for unit, tree in units.items()}
    stored = set[str]()  # In an object of any class.
    for node, kind in (use for unit in units for use in uses[unit].items()):
        if isinstance(node.ctx, ast.Store) and kind:
            kind.members.setdefault(node.attr, []).append(node)
        elif isinstance(node.ctx, ast.Store):
            stored.add(node.attr)
    chosen = [*known.values(), *(k for kind in known.values() for k in kind.bases + kind.heirs)]
    owners = {
        method: kind
        for kind in classes.values()
        for method in kind.node.body
        if isinstance(method, ast.FunctionDef) and _can_move(method) and method.name not in stored
        if (method.name[0] == "_" if kind.node.name in documented else kind in chosen)
    }
    moved: dict[ast.FunctionDef, str] = {}
    for unit, tree in units.items():
        taken = _global_names(tree) | {other.split(".")[-1] for other in units}
        for call in [node for node in ast.walk(tree) if isinstance(node, ast.Call)]:
            if isinstance(call.func, ast.Attribute) and (kind := uses[unit][call.func]):
                match kind.inherited(call.func.attr) + kind.overriding(call.func.attr):
                    case [ast.FunctionDef(name) as method] if method in owners:
                        if owners[method].unit == unit:
                            while method not in moved and name in taken:
                                name = f"{owners[method].node.name}_{name.lstrip('_')}"
                            taken.add(moved.setdefault(method, name))
                            call.args.insert(0, call.func.value)
                            call.func = ast.Name(moved[method], ast.Load())
    looked_up = {word for tree in units.values() for word in _words(tree)}
    for method, name in moved.items():
        owner, body = owners[method].node, units[owners[method].unit].body
        place = owner.body.index(method)
        alias = ast.parse(f"{method.name} = {name}").body if method.name in looked_up else []
        owner.body[place : place + 1] = alias
        owner.body = owner.body or [ast.Pass()]
        method.name = name
        body.insert(body.index(owner), method)
