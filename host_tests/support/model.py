"""What a file system should hold after each call, and what it may hold after a power cut.

An operation is a tuple such as ("write", handle, data). `Driver.run` makes the call on a real
file system and on the model, and asserts that they agree.
"""

FILE, DIRECTORY, SYMLINK = 0x8000, 0x4000, 0xA000
EPERM, ENOENT, EBADF, EEXIST, ENOTDIR, EISDIR, EINVAL = 1, 2, 9, 17, 20, 21, 22
ENOSPC, ENOTEMPTY, ENODATA = 28, 39, 61
_PUBLISHING = -1


class Refused(Exception):
    pass


def require(condition, code):
    if not condition:
        raise Refused(code)


class Node:
    def __init__(self, kind, data=b""):
        self.kind = kind
        self.data = data
        self.mode = 0o644 if kind == FILE else 0o755
        self.xattrs = {}
        self.children = {}
        self.kept = {}
        self.links = 1
        self.settle()

    def settle(self):
        self.floor = len(self.data)  # After a cut, at least this much of the data.
        self.old = None  # Or, in a rewrite, exactly this instead.
        self.rewriters = []  # The handles that began it, or have written to it.
        self.wild = ()  # Ranges being overwritten.
        self.optional = False  # Made, but never flushed.


class Model:
    def __init__(self, transactional=True):
        self.root = Node(DIRECTORY)
        self.handles = {}
        self.transactional = transactional
        self.on_settle = lambda: None

    def find(self, path):
        parent = self.root
        names = path.split("/")[1:]
        for name in names[:-1]:
            require(name in parent.children, ENOENT)
            parent = parent.children[name]
            require(parent.kind == DIRECTORY, ENOTDIR)
        return parent, names[-1], parent.children.get(names[-1])

    def existing(self, path):
        node = self.find(path)[2]
        require(node, ENOENT)
        return node

    def add(self, path, node):
        parent, name, old = self.find(path)
        require(not old, EEXIST)
        parent.children[name] = node
        return node

    def settle(self, node):
        self.on_settle()
        node.settle()

    def handle(self, key, mode=None):
        require(key in self.handles, EBADF)
        handle = self.handles[key]
        require(not mode or mode in handle[1], EBADF)
        require(handle[0].links and not handle[3], ENOENT)
        return handle

    def open(self, key, path, mode):
        node = self.find(path)[2]
        require(node or mode[0] != "r", ENOENT)
        require(not node or mode[0] != "x", EEXIST)
        require(not node or node.kind == FILE, EISDIR)
        if not node:
            node = self.add(path, Node(FILE))
            node.optional = True
        elif mode[0] == "w":
            if node.old is None:
                self.settle(node)
                node.old = node.data if self.transactional else None
            node.data, node.floor, node.wild = b"", 0, ()
        rights = "rw" if "+" in mode else "r" if mode[0] == "r" else "w"
        position = len(node.data) if mode[0] == "a" else 0
        # Node, rights, position, and whether it is dead.
        self.handles[key] = [node, rights + mode[0].upper(), position, False]
        if mode[0] == "w":
            self.changed(self.handles[key])

    def changed(self, handle):
        if handle[0].old is not None:
            handle[0].rewriters.append(handle)

    def ends_rewrite(self, handle):
        """A bystander's flush or close leaves another's rewrite open."""
        return handle[0].old is None or any(handle is other for other in handle[0].rewriters)

    def write(self, key, data):
        handle = self.handle(key, "w")
        node = handle[0]
        if data:
            at = len(node.data) if "A" in handle[1] else handle[2]
            if at < len(node.data):
                node.wild += ((at, at + len(data)),)
            head = node.data[:at] + bytes(max(at - len(node.data), 0))
            node.data = head + data + node.data[at + len(data) :]
            handle[2] = at + len(data)
            self.changed(handle)
        return len(data)

    def read(self, key, count):
        handle = self.handle(key, "r")
        data = handle[0].data[handle[2] : handle[2] + count]
        handle[2] += len(data)
        return data

    def seek(self, key, position):
        self.handle(key)[2] = position
        return position

    def truncate(self, key, size):
        self.reserve(key, size)
        node = self.handles[key][0]
        if size <= len(node.data):
            node.floor = min(node.floor, size)
        node.data = node.data[:size] + bytes(max(size - len(node.data), 0))
        return size

    def reserve(self, key, size):
        self.changed(self.handle(key, "w"))

    def flush(self, key):
        handle = self.handle(key)
        if "w" in handle[1] and self.ends_rewrite(handle):
            self.settle(handle[0])

    def close(self, key):
        node, rights, _, dead = handle = self.handles.pop(key)
        require(dead != "with its writes", ENOSPC)
        if "w" in rights and node.links and not dead and self.ends_rewrite(handle):
            self.settle(node)

    def out_of_space(self, key):
        """A rewrite with no room beside the old content is given up."""
        node = self.handles[key][0]
        self.changed(self.handles[key])
        if node.old:
            for handle in self.handles.values():
                if handle[0] is node and "w" in handle[1] and not handle[3]:
                    lost = node.data and self.ends_rewrite(handle)
                    handle[3] = "with its writes" if lost else True
            node.data = node.old
            node.settle()

    def mkdir(self, path):
        self.add(path, Node(DIRECTORY))

    def symlink(self, target, path):
        self.add(path, Node(SYMLINK, target.encode()))

    def link(self, source, path):
        node = self.existing(source)
        self.find(path)
        require(node.kind != DIRECTORY, EPERM)
        self.add(path, node).links += 1
        self.settle(node)

    def _unlink(self, path):
        parent, name, node = self.find(path)
        del parent.children[name]
        node.links -= 1

    def remove(self, path):
        require(self.existing(path).kind != DIRECTORY, EISDIR)
        self._unlink(path)

    def rmdir(self, path):
        node = self.existing(path)
        require(node.kind == DIRECTORY, ENOTDIR)
        require(not node.children and not node.kept, ENOTEMPTY)
        self._unlink(path)

    def rename(self, source, path):
        node = self.existing(source)
        parent, name, victim = self.find(path)
        require(not path.startswith(source + "/"), EINVAL)
        if victim is node:
            return
        if victim:
            require(victim.kind != DIRECTORY or node.kind == DIRECTORY, EISDIR)
            require(victim.kind == DIRECTORY or node.kind != DIRECTORY, ENOTDIR)
            require(not victim.children and not victim.kept, ENOTEMPTY)
        self.settle(node)
        if victim:
            self._unlink(path)
        old_parent, old_name, _ = self.find(source)
        parent.children[name] = old_parent.children.pop(old_name)
        node.optional = False

    def chmod(self, path, mode):
        self.existing(path).mode = mode

    def setxattr(self, path, name, value):
        node = self.existing(path)
        self.settle(node)
        node.xattrs[name] = value

    def removexattr(self, path, name):
        node = self.existing(path)
        self.settle(node)
        require(name in node.xattrs, ENODATA)
        del node.xattrs[name]

    def trash(self, path):
        node = self.existing(path)
        require(node.kind != DIRECTORY, EISDIR)
        self.settle(node)
        parent, name, _ = self.find(path)
        parent.kept[name] = parent.children.pop(name)

    def undelete(self, path):
        parent, name, node = self.find(path)
        require(name in parent.kept, ENOENT)
        require(not node, EEXIST)
        parent.children[name] = parent.kept.pop(name)

    def purge(self, path):
        parent, name, _ = self.find(path)
        require(name in parent.kept, ENOENT)
        parent.kept.pop(name).links -= 1

    def setlabel(self, label):
        pass

    def sync(self):
        self.on_settle()
        for _, node in self.walk():
            node.settle()

    def remount(self):
        self.sync()
        self.handles = {}

    def walk(self):
        todo = [("", self.root)]
        while todo:
            base, directory = todo.pop()
            for name, node in directory.kept.items():
                yield base + "/" + name + " (kept)", node
            for name, node in directory.children.items():
                yield base + "/" + name, node
                if node.kind == DIRECTORY:
                    todo.append((base + "/" + name, node))

    def promise(self):
        """For each path, what a card may show after a cut now."""
        return {
            path: (n.kind, n.mode, dict(n.xattrs), n.data, n.floor, n.old, n.wild, n.optional)
            for path, n in self.walk()
        }


def view(fs, extras=True):
    """Read a whole tree: path to kind, mode, attributes and content."""
    found = {}
    todo = [""]
    while todo:
        base = todo.pop()
        for name, _, _ in fs.listtrash(base or "/") if extras else ():
            found[base + "/" + name + " (kept)"] = None
        for entry in list(fs.ilistdir(base or "/")):
            path, kind, data = base + "/" + entry[0], entry[1], b""
            assert path not in found, "listed twice: " + path
            if kind == DIRECTORY:
                todo.append(path)
            elif kind == SYMLINK:
                data = fs.readlink(path).encode()
            else:
                with fs.open(path, "rb") as file:
                    data = file.read()
            found[path] = (kind, None, None, data)
            if extras:
                names = fs.listxattr(path, follow_symlinks=False)
                xattrs = {name: fs.getxattr(path, name, follow_symlinks=False) for name in names}
                found[path] = (kind, fs.lstat(path)[0] & 0o7777, xattrs, data)
    return found


def _content_fits(seen, data, floor, old, wild):
    if old is not None:
        return seen == old or (floor == _PUBLISHING and seen == data)
    if not floor <= len(seen) <= len(data):
        return False
    seen, data = bytearray(seen), bytearray(data[: len(seen)])
    for start, end in wild:
        if start < len(seen):
            seen[start : min(end, len(seen))] = data[start : min(end, len(seen))]
    return seen == data


def breach(seen, promise):
    """Say how a view breaks a promise, or return None."""
    for path in seen:
        if path not in promise:
            return "unexpected " + path
    for path, (kind, mode, xattrs, data, floor, old, wild, optional) in promise.items():
        if path not in seen:
            if not optional:
                return "missing " + path
        elif seen[path]:
            if seen[path][:3] not in ((kind, mode, xattrs), (kind, None, None)):
                return "wrong kind, mode or attributes: " + path
            if not _content_fits(seen[path][3], data, floor, old, wild):
                return "wrong content: %s has %d bytes" % (path, len(seen[path][3]))
    return None


class Driver:
    """`make()` returns a file system object on the device under test."""

    def __init__(self, make, transactional=True):
        self.make = make
        self.fs = make()
        self.model = Model(transactional)
        self.files = {}
        self.states = []  # Promises that held at some moment of the last operation.

    def _call(self, name, args):
        if name == "remount":
            self.fs.umount()
            self.fs, self.files = self.make(), {}
        elif name == "open":
            self.files[args[0]] = self.fs.open(args[1], args[2] + "b")
        elif name == "close":
            self.files.pop(args[0]).close()
        elif isinstance(args and args[0], int):
            return getattr(self.files[args[0]], name)(*args[1:])
        else:
            getattr(self.fs, name)(*args)

    def call(self, op):
        """Without the model."""
        if self.applies(op):
            self._call(op[0], op[1:])

    def applies(self, op):
        if op[0] == "trash":  # The model keeps one file under a name.
            return op[1] + " (kept)" not in self.model.promise()
        if op[0] == "open":
            return op[1] not in self.files
        return not isinstance(op[1:] and op[1], int) or op[1] in self.files

    def run(self, op):
        model = self.model
        self.states = [model.promise()]
        if not self.applies(op):
            return
        name, args = op[0], op[1:]
        try:
            outcome = self._call(name, args)
        except OSError as fault:
            outcome = ("errno", fault.errno)
        model.on_settle = lambda: self.states.extend(self._published())
        if outcome == ("errno", ENOSPC) and name != "close":
            if isinstance(args[0], int) and name != "open":
                model.out_of_space(args[0])
            elif name in ("setxattr", "removexattr", "link"):
                model.settle(model.existing(args[0]))
            elif name == "rename" and model.existing(args[0]).old is not None:
                model.settle(model.existing(args[0]))
        else:
            try:
                expected = getattr(model, name)(*args)
            except Refused as refusal:
                expected = ("errno", refusal.args[0])
            assert outcome == expected, (op[:2], outcome, expected)
        self.states.append(model.promise())

    def _published(self):
        """While files are being flushed, each rewrite shows its old content or all of its new."""
        promise = self.model.promise()
        for path, p in promise.items():
            if p[5] is not None:
                promise[path] = p[:4] + (_PUBLISHING,) + p[5:]
        return [promise]
