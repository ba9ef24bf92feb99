"""Rewrites board code so that each Python frame reports to board/calls.py.

MicroPython's builds have no `sys.settrace`. Comprehensions and lambdas take a frame there too.
"""

import ast


class _Instrumenter(ast.NodeTransformer):
    def __init__(self):
        self.scope = []

    def _entering(self, name):
        return f"_calls.enter({'.'.join((*self.scope, name))!r})"

    def _as_frame(self, name, expression):
        return _expression(f"_calls.leave({self._entering(name)}, {ast.unparse(expression)})")

    def _inside(self, node):
        self.scope.append(node.name)
        self.generic_visit(node)
        self.scope.pop()
        return node

    visit_ClassDef = _inside

    def visit_FunctionDef(self, node):
        self._inside(node)
        wrapper = f"_depth = {self._entering(node.name)}\ntry: pass\nfinally: _calls.leave(_depth)"
        entry, guarded = ast.parse(wrapper).body
        guarded.body, node.body = node.body, [entry, guarded]
        return node

    def visit_Expr(self, node):
        if isinstance(node.value, ast.YieldFrom):
            loop = f"for _item in {ast.unparse(node.value.value)}: yield _item"
            return self.visit(ast.parse(loop).body[0])
        if not isinstance(node.value, ast.Yield):
            return self.generic_visit(node)
        value = ast.unparse(self.visit(node.value.value))
        resumed = f"_depth = _calls.enter({'.'.join(self.scope)!r})"
        return ast.parse(f"yield _calls.leave(_depth, ({value}))\n{resumed}").body

    def visit_Yield(self, node):
        raise NotImplementedError("only `yield x` as a statement can be followed")

    visit_YieldFrom = visit_Yield

    def visit_Lambda(self, node):
        self.generic_visit(node)
        node.body = self._as_frame(f"<lambda {node.lineno}>", node.body)
        return node

    def visit_ListComp(self, node):
        self.generic_visit(node)
        name = f"<comprehension {node.lineno}>"
        field = "value" if isinstance(node, ast.DictComp) else "elt"
        setattr(node, field, self._as_frame(name, getattr(node, field)))
        for loop in node.generators:
            loop.ifs = [self._as_frame(name, test) for test in loop.ifs]
        return node

    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp


def _expression(text):
    return ast.parse(text, mode="eval").body


def instrument(name, text):
    """`name` prefixes those of its functions."""
    instrumenter = _Instrumenter()
    instrumenter.scope.append(name)
    tree = instrumenter.visit(ast.parse(text))
    return "import calls as _calls\n" + ast.unparse(ast.fix_missing_locations(tree))
