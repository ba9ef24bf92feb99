"""The stack of instrumented code, and what has been seen on it. See support/frames.py."""

stack = []
callees = {}
deepest = {}  # The longest stack seen, by its first function and then by its last.


def enter(name):
    depth = len(stack)
    if name not in callees:
        callees[name] = set()
    if depth:
        callees[stack[-1]].add(name)
    elif name not in deepest:
        deepest[name] = {}
    stack.append(name)
    longest = deepest[stack[0]]
    if len(longest.get(name, ())) <= depth:
        longest[name] = stack[:]
    return depth


def leave(depth, result=None):
    del stack[depth:]
    return result
