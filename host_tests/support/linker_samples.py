"""Small packages for test_linker.py.

A sample is the package `pkg`: each `#: name` line starts a module, and `#: ` alone `__init__`.
"""

# Each sample's `pkg.main()` returns the value beside it.
# fmt: off
SAMPLES = {
    "a mixin, or a class made on some condition, overrides a method": ("""
#:
class Node:
    def name(self): return "node"
    def tell(self): return self.name()
class Mixin:
    def name(self): return "mixin"
class Mixed(Mixin, Node): pass
if Node:
    class Late(Node):
        def name(self): return "late"
def main(): return [node.tell() for node in (Node(), Mixed(), Late())]
""", ["node", "mixin", "late"]),
    "two modules use one name": ("""
#: a
def _help(): return 1
def one(): return _help()
#: b
def _help(): return 2
def two(): return _help()
#:
from .a import one
from .b import two
def main(): return one(), two()
""", (1, 2)),
    "a local has the name of a module's member": ("""
#: a
def size(): return 1
#:
from . import a
from .a import size as measure
def main():
    size = 2
    return a.size(), measure(), size, [a for a in (3,)], (lambda measure: measure)(4)
""", (1, 1, 2, [3], 4)),
    "a local hides a constant": ("""
#:
SIZE = 1
def _inner(SIZE): return SIZE + 1
def main(): return SIZE, _inner(5)
""", (1, 6)),
    "methods do not see their class's scope": ("""
#: a
def name(): return "other"
#:
from . import a
def name(): return "global"
class Thing:
    name = "class"
    twice = name * 2
    def get(self): return name()
def main(): return Thing.name, Thing.twice, Thing().get(), a.name()
""", ("class", "classclass", "global", "other")),
    "a class reads a global, then binds its name": ("""
#: a
def step(): return "a"
#: b
def step(): return "b"
class Thing:
    step = step
#:
from . import a, b
def main(): return a.step(), b.Thing.step()
""", ("a", "b")),
    "defaults belong to the scope outside": ("""
#: a
limit = [1]
#: b
limit = [2]
def _get(first, limit=limit): return first, limit
def get(): return _get(0), _get(0, limit=[3])
#:
from . import a, b
def main(): return a.limit, b.get()
""", ([1], ((0, [2]), (0, [3])))),
    "a comprehension's first iterable is outside it": ("""
#: a
item = [1]
#: b
item = [2]
def get(): return [item for item in item]
#:
from . import a, b
def main(): return a.item, b.get()
""", ([1], [2])),
    "parameters reach closures": ("""
#: a
def count(start, step):
    a = 100
    def advance():
        nonlocal start
        start += step
    advance()
    return start + a, (lambda step: step)(7), [step for _ in "x"]
#:
from .a import count
def main(): return count(1, 2)
""", (103, 7, [2])),
    "a parameter is bound again by `except` or `import`": ("""
#: a
def caught(fault):
    try: raise ValueError(fault)
    except ValueError as fault: return type(fault).__name__
def loaded(struct):
    if not struct: import struct
    return struct.calcsize("<I")
#:
from . import a
def main(): return a.caught(1), a.loaded(None)
""", ("ValueError", 4)),
    "each module keeps its own globals": ("""
#: a
count = 0
def bump():
    global count
    count += 1
#: b
count = 10
def bump():
    global count
    count += 1
#:
from . import a, b
def main():
    a.bump(); b.bump(); b.bump()
    return a.count, b.count
""", (1, 12)),
    "constants fold across modules": ("""
#: a
from micropython import const
BASE = const(4)
MINUS = const(-BASE)
TEXT = const("t")
#:
from micropython import const
from . import a
from .a import BASE, MINUS
_MASK = const((1 << 4) - 1)
WIDE = BASE * 2
def main(): return _MASK, WIDE, MINUS**2, 1 - MINUS, a.TEXT, BASE.to_bytes(1, "big")
""", (15, 8, 16, 5, "t", b"\x04")),
    "a name in capitals that changes is no constant": ("""
#:
LEVEL = 1
def main():
    global LEVEL
    LEVEL += 1
    return LEVEL
""", 2),
    "typing blocks go": ("""
#:
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any
else:
    Base = object
class Empty(Base):
    "Nothing is left of this body."
    field: "Any"
def main() -> "Any":
    value: int = 3
    return value
""", 3),
    "inlining evaluates each argument once, in order": ("""
#:
log = []
def note(value):
    log.append(value)
    return value
def _swapped(x, y): return max(y, x, y)
def main():
    x, y = 1, 2
    return _swapped(note(1), note(2)), _swapped(y, x), _swapped(y=5, x=0), log
""", (2, 2, 5, [1, 2])),
    "inlining reads a global argument before the helper changes it": ("""
#:
state = 1
def bump():
    global state
    state += 1
    return 0
def _sum(value): return max(bump(), value)
def main(): return _sum(state)
""", 1),
    "a helper is used as a value, or hidden, or imported": ("""
#: a
def _length(x): return len(x)
def local(): return _length("a")
#:
from .a import _length, local
def _least(x): return min(x)
def _most(x): return max(x)
def main():
    max = None
    return list(map(_least, ["ab"])), _most("ab"), _length("abc"), local()
""", (["a"], "b", 3, 1)),
    "a helper in a module that is loaded late is still there": ("""
#: a
def _length(x): return len(x)
def local(): return _length("a")
#:
def main():
    from .a import _length, local
    return _length("abc"), local()
""", (3, 1)),
    "a late import stays late, and shares state": ("""
#: shared
log = []
#: rare
from .shared import log
log.append("rare")
def use(): log.append("used")
#:
from .shared import log
def main():
    log.append("main")
    from .rare import use
    from . import rare
    use(); rare.use()
    return log
""", ["main", "rare", "used", "used"]),
    "an import may fail over to another": ("""
#: fast
import no_such_firmware_module
def kind(): return "fast"
#: slow
def kind(): return "slow"
#: choice
try:
    from .fast import kind
except ImportError:
    from .slow import kind
#:
from .choice import kind
def main(): return kind()
""", "slow"),
    "modules run in the order of their imports": ("""
#: log
seen = []
#: z
from .log import seen
seen.append("z")
#: a
from .log import seen
seen.append("a")
#:
from .log import seen
from . import z
seen.append("between")
from . import a
def main(): return seen
""", ["z", "between", "a"]),
    "attributes are renamed alike in every unit, unless others see them": ("""
#: a
import sys
class Thing:
    fallback = 1
    base = 2
    derived = base + len("a")
    def __init__(self):
        self.inner, self._own, self.by_string, self.errno = 4, 5, 6, 7
        self.implementation, self.calcsize = 8, 9
def foreign(module): return OSError(2).errno, sys.implementation.name, module.calcsize("B")
#: rare
def get(t): return t.fallback, t.base, t.derived, t.inner, t._own, getattr(t, "by_string")
#:
import struct
from .a import Thing, foreign
class Public:
    def __init__(self): self.documented = 10
def _spare(): pass
def main():
    from .rare import get
    return get(Thing()), foreign(struct), list(Public().__dict__)
""", ((1, 2, 3, 4, 5, 6), (2, "micropython", 1), ["documented"])),
    "firmware modules keep their meanings": ("""
#: b
import time
from struct import calcsize as size
from binascii import hexlify as coded
def get(): return callable(time.time), size("<H"), coded(b"a")
#: c
from binascii import b2a_base64 as coded
def get(): return coded(b"a")
#:
from . import b, c
def main(): return b.get(), c.get()
""", ((True, 2, b"61"), b"YQ==\n")),
    "a firmware module and its member share a name": ("""
#: a
from time import time
def now(): return time() > 0
#:
import time
from .a import now
def main(): return now(), callable(time.time)
""", (True, True)),
}

# Linking may refuse these, but must not change what they do.
DOUBTFUL = {
    "an imported variable is a copy": ("""
#: a
count = 0
def bump():
    global count
    count += 1
#:
from .a import bump, count
def main():
    bump()
    return count
""", 0),
    "a late module sees a variable change": ("""
#: a
count = 0
def bump():
    global count
    count += 1
#: rare
from . import a
def get(): return a.count
#:
from .a import bump
def main():
    from .rare import get
    bump()
    return get()
""", 1),
    "a module's variable is set from outside": ("""
#: a
level = 1
def get(): return level
#:
from . import a
def main():
    a.level = 2
    return a.get()
""", 2),
}
