"""Deciding which modules become one unit, and writing each unit's source.

An *entry* is a module that users import, or that is imported only on some condition. A *trunk* is
an entry that a board keeps loaded: everything that it imports at once joins its unit, or the
package's own if several trunks need it. Any other module joins those that are needed by exactly
the same entries, so no unit loads code that its user has no need of.

A unit that is neither public nor needed at every start goes in a subfolder: a board looks a module
up four times, and each takes longer the more files lie beside it.
"""

import ast
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from .attributes import rename_attributes, stored_attributes
from .compacting import import_builtins, import_directly, put_common_names_first
from .modules import Constant, LinkError, Module
from .names import GlobalRenamer, bound_by, inline_helpers, inner_names, shorten_parameters

# A module's full name, and a name at its top level; with None, the module itself.
Symbol = tuple[str, str | None]

_SUBFOLDER = "rare"


def _is_own_import(node: ast.AST) -> bool:
    return isinstance(node, ast.ImportFrom) and node.level > 0


def _unparse(statement: ast.AST) -> str:
    """MicroPython makes no tuple for `a, b = x, y`, but only if it has no parentheses."""
    text = ast.unparse(statement) + "\n"
    for node in ast.walk(statement):
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple):
            if isinstance(node.value, ast.Tuple) and len(node.value.elts) > 1:
                line, values = ast.unparse(node), ast.unparse(node.value)
                text = text.replace(line + "\n", line.removesuffix(values) + values[1:-1] + "\n")
    return text[:-1]


class _Linker:
    def __init__(
        self,
        files: Mapping[str, Path],
        public: Collection[str],
        trunks: Collection[str],
        early: Collection[str],
    ) -> None:
        self.files = files
        self.public = public
        self.trunks = trunks
        self.early = {*trunks, *early}
        self.modules: dict[str, Module] = {}  # Each after those that it imports at once.
        self.imports: dict[str, dict[str, Symbol]] = {}
        self.entries = list(public)
        for entry in self.entries:  # It grows as conditional imports are met.
            self._load(entry, ())
        self.unit_of = self._group()
        self.names: dict[str, dict[Symbol, str]] = {unit: {} for unit in self.unit_of.values()}
        self.hidden = {unit: set[str]() for unit in self.names}
        for name, module in self.modules.items():
            self.hidden[self.unit_of[name]] |= inner_names(module.tree)
        self.respelt = {
            symbol for module in self.modules.values() for symbol in self._respelt(module)
        }
        for name in sorted(self.modules, key=lambda name: name not in self.entries):
            self._name_definitions(self.modules[name])

    def _targets(self, module: Module, node: ast.ImportFrom) -> Iterator[tuple[str, Symbol]]:
        source = module.source_of(node)
        for alias in node.names:
            whole = f"{source}.{alias.name}"
            target = (whole, None) if whole in self.files else (source, alias.name)
            if target[0] not in self.files:
                raise module.error(node, f"there is no module {source}")
            yield alias.asname or alias.name, target

    def _load(self, name: str, importers: tuple[str, ...]) -> None:
        if name in importers:
            raise LinkError("these modules import each other: " + ", ".join(importers))
        if name in self.modules:
            return
        module = Module(name, self.files[name])
        imports = self.imports[name] = {}
        for node in filter(_is_own_import, ast.walk(module.tree)):
            for local, target in self._targets(module, node):  # type: ignore
                if node in module.tree.body:
                    self._load(target[0], (*importers, name))
                    if target[1] in self.modules[target[0]].variables:
                        raise module.error(node, f"{target[1]} changes, and this would be a copy")
                    imports[local] = self._follow(target)
                elif target[0] not in self.entries:
                    self.entries.append(target[0])
        known = {local: self._constant(symbol) for local, symbol in imports.items()}
        module.find_constants({local: value for local, value in known.items() if value is not None})
        self.modules[name] = module

    def _follow(self, symbol: Symbol) -> Symbol:
        """To where it is defined, if its module only imports it."""
        return self.imports[symbol[0]].get(symbol[1] or "", symbol)

    def _constant(self, symbol: Symbol) -> Constant | None:
        return self.modules[symbol[0]].constants.get(symbol[1] or "")

    def _needs(self, entry: str) -> list[str]:
        found = [entry]
        for name in found:
            for source, _ in self.imports[name].values():
                if source not in found and source not in self.entries:
                    found.append(source)
        return found

    def _group(self) -> dict[str, str]:
        needs = {entry: self._needs(entry) for entry in self.entries}
        groups: dict[tuple[str, ...], list[str]] = {}
        for name in self.modules:
            package = name.split(".")[0]
            users = tuple(entry for entry in self.entries if name in needs[entry])
            trunks = tuple(entry for entry in users if entry == package or entry in self.trunks)
            groups.setdefault((package,) if len(trunks) > 1 else trunks or users, []).append(name)
        unit_of = {}
        for users, members in groups.items():
            head = users[0] if users[0] in members else members[-1]
            package, *path = head.split(".")
            folder = package if head in self.early else f"{package}.{_SUBFOLDER}"
            unit = head if head in self.public else f"{folder}.{'_'.join(path[-2:])}"
            if unit in unit_of.values():
                raise LinkError(f"two units would be called {unit}")
            unit_of |= dict.fromkeys(members, unit)
        return unit_of

    def _name_definitions(self, module: Module) -> None:
        for statement in module.tree.body:
            for name in () if _is_own_import(statement) else bound_by(statement):
                if name not in module.constants or module.name in self.public:
                    self._name(self.unit_of[module.name], self._symbol(module, name))

    def _symbol(self, module: Module, name: str) -> Symbol:
        """What modules import alike from the firmware is one symbol."""
        if name in module.firmware:
            return (module.firmware[name], name)
        return self.imports[module.name].get(name, (module.name, name))

    def _respelt(self, module: Module) -> Iterator[Symbol]:
        """What a module reaches by another name than its own, or as an attribute."""
        imports = self.imports[module.name]
        yield from (symbol for local, symbol in imports.items() if local != symbol[1])
        for node in ast.walk(module.tree):
            match node:
                case ast.Attribute(ast.Name(local), member) if local in imports:
                    yield self._follow((imports[local][0], member))

    def _name(self, unit: str, symbol: Symbol) -> str:
        """Its own name, unless that is taken, or could be hidden where it is newly used."""
        names = self.names[unit]
        if symbol not in names:
            taken = {_SUBFOLDER, *names.values(), *(other.split(".")[-1] for other in self.names)}
            name = symbol[1] or ""
            if name in taken and symbol[0] in self.public and name[0] != "_":
                raise LinkError(f"{symbol[0]}.{name} is public, and its name is taken")
            as_written = symbol not in self.respelt
            parts = symbol[0].replace(" ", ".").split(".")
            while name in taken or (name in self.hidden[unit] and not as_written):
                name, as_written = f"{parts.pop()}_{name.lstrip('_')}", False
            names[symbol] = name
        return names[symbol]

    def _resolve(self, module: Module, name: str, member: str | None) -> ast.expr | None:
        unit = self.unit_of[module.name]
        symbol = self._symbol(module, name)
        if (symbol[1] is None) != (member is not None):
            if member is None:
                raise LinkError(f"{module.name} uses the module {name} as a value")
            return None
        if member:
            if member in self.modules[symbol[0]].variables and self.unit_of[symbol[0]] != unit:
                raise LinkError(f"{name}.{member} changes, and {module.name} would see a copy")
            symbol = self._follow((symbol[0], member))
        if symbol[0] in self.modules:
            if (value := self._constant(symbol)) is not None:
                return ast.parse(repr(value), mode="eval").body
            if symbol not in self.names[self.unit_of[symbol[0]]]:
                if symbol[0] != module.name:
                    raise LinkError(f"{module.name} imports {symbol[1]}, which {symbol[0]} lacks")
                owners = [s for s, given in self.names[unit].items() if given == name]
                if owners and owners[0][0] != "firmware builtins":
                    raise LinkError(f"a global would hide the built-in {name} from {module.name}")
                return None
        return ast.Name(self._name(unit, symbol), ast.Load())

    def _late_import(self, module: Module, node: ast.ImportFrom, at_top: bool) -> list[ast.stmt]:
        """An import that is made on some condition, or in a function, stays one."""
        lines = []
        for local, (source, name) in self._targets(module, node):
            unit = self.unit_of[source]
            if at_top and self.unit_of[module.name] in self._borrows(source):
                raise module.error(node, f"{source} would import a unit that is half loaded")
            if name is None:
                lines.append(f"import {unit} as {local}")
            elif (source, name) in self.names[unit]:
                lines.append(f"from {unit} import {self.names[unit][source, name]} as {local}")
            else:
                raise module.error(node, f"import {name} at the top, or from where it is defined")
        return ast.parse("\n".join(lines)).body

    def _borrows(self, name: str) -> set[str]:
        symbols = [s for s in self.imports[name].values() if s[1] != "const"]
        return {self.unit_of[s[0]] for s in symbols if self._constant(s) is None}

    def _statements(self, module: Module, done: set[str]) -> Iterator[ast.stmt]:
        """Its code, with that of each module of its unit in place of the first import of it."""
        done.add(module.name)
        renamer = GlobalRenamer(lambda name, member: self._resolve(module, name, member))
        for statement in module.tree.body:
            match statement:
                case ast.ImportFrom() if statement.level:
                    for _, (source, _) in self._targets(module, statement):
                        if source not in done and self.unit_of[source] == self.unit_of[module.name]:
                            yield from self._statements(self.modules[source], done)
                case ast.FunctionDef("const"):
                    pass
                case ast.Assign([ast.Name(name)]) if name in module.constants:
                    if module.name in self.public and name[0] != "_" and name != "TYPE_CHECKING":
                        yield ast.parse(f"{name} = {module.constants[name]!r}").body[0]
                case _:
                    _LateImports(self, module).visit(statement)
                    yield renamer.visit(statement)  # type: ignore

    def source(self, unit: str) -> str:
        members = [name for name in reversed(self.modules) if self.unit_of[name] == unit]
        done: set[str] = set()
        imported: set[str] = set()
        lines: list[str] = []
        for name in members:
            for statement in () if name in done else self._statements(self.modules[name], done):
                _fill_empty_blocks(statement)
                if import_directly(statement, imported):
                    lines.append(_unparse(ast.fix_missing_locations(statement)))
        borrowed = [
            f"from {self.unit_of[s[0]]} import {self.names[self.unit_of[s[0]]][s]} as {name}"
            for s, name in self.names[unit].items()
            if self.unit_of.get(s[0], unit) != unit
        ]
        text = "\n".join(borrowed + lines) + "\n"
        return text if self.modules[members[0]].is_native else import_builtins(text)


class _LateImports(ast.NodeTransformer):
    def __init__(self, linker: _Linker, module: Module) -> None:
        self.linker, self.module = linker, module
        self.depth = 0

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self.depth += 1
        self.generic_visit(node)
        self.depth -= 1
        return node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | list[ast.stmt]:
        return self.linker._late_import(self.module, node, not self.depth) if node.level else node


def _fill_empty_blocks(statement: ast.stmt) -> None:
    for node in ast.walk(statement):
        if getattr(node, "body", None) == []:
            node.body = [ast.Pass()]  # type: ignore


def link(
    files: Mapping[str, Path],
    public: Collection[str],
    interface: Collection[str],
    trunks: Collection[str] = (),
    early: Collection[str] = (),
) -> dict[str, tuple[str, list[str]]]:
    """Return the source of each unit, and the modules in it, by the unit's name.

    `public` modules keep their import paths and their names. In those and in the `interface`
    modules, users may pass any public function's arguments by name, and use any public attribute.
    Each package is a trunk, besides the `trunks`. The `early` entries load at every start too.
    """
    linker = _Linker(files, public, trunks, early)
    trees = [module.tree for module in linker.modules.values()]
    keywords = {n.arg or "" for tree in trees for n in ast.walk(tree) if isinstance(n, ast.keyword)}
    shared = {n.name for tree in trees for n in ast.walk(tree) if isinstance(n, ast.alias)}
    shared |= {name for _, name in linker.respelt if name}
    for name, module in linker.modules.items():
        if not module.is_native:
            inline_helpers(module, shared)
        for function in ast.walk(module.tree):
            if isinstance(function, ast.FunctionDef):
                private = function.name[0] == "_" and function.name != "__init__"
                if private or name not in (*public, *interface):
                    shorten_parameters(function, keywords)
    exposed = [linker.modules[name].tree for name in linker.modules.keys() & {*public, *interface}]
    documented = {name for tree in exposed for name in stored_attributes(tree) if name[0] != "_"}
    # In the order in which a board loads them.
    first = [linker.unit_of[name] for name in (*list(public)[:1], *trunks)]
    order = dict.fromkeys((*first, *public, *linker.names))
    units = {unit: ast.parse(linker.source(unit)) for unit in order if unit in linker.names}
    rename_attributes(list(units.values()), documented, len(first))
    for tree in units.values():
        put_common_names_first(tree)
    return {
        unit: (
            "".join(_unparse(statement) + "\n" for statement in tree.body),
            [name for name in files if linker.unit_of.get(name) == unit],
        )
        for unit, tree in units.items()
    }
