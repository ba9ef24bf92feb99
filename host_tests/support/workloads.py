"""Lists of operations for model.Driver."""

from lean_tools.sim.faults import Noise


def blob(size, tag):
    """Different at every offset and for every tag, so that stale or foreign bytes show."""
    return b"".join(b"%s%06x|" % (tag, at) for at in range(0, size, 7 + len(tag)))[:size]


def put(path, data, mode="w"):
    return [("open", 9, path, mode), ("write", 9, data), ("close", 9)]


def common():
    """Only what FAT and littlefs can do too."""
    ops = [("mkdir", "/logs"), ("open", 0, "/logs/a.csv", "a"), ("flush", 0)]
    for i in range(24):
        ops += [("write", 0, blob(40 + 13 * i, b"r%d" % i)), ("flush", 0)]
        if i % 6 == 2:
            ops += put("/config.tmp", blob(300, b"c%d" % i)) + [
                ("rename", "/config.tmp", "/config")
            ]
        if i % 8 == 5:
            ops += put("/logs/day-%d.bin" % i, blob(3000, b"d%d" % i))
    ops += [("close", 0), ("remove", "/logs/day-5.bin"), ("mkdir", "/old")]
    ops += [
        ("rename", "/logs/day-13.bin", "/old/day-13.bin"),
        ("mkdir", "/gone"),
        ("rmdir", "/gone"),
    ]
    return ops + put("/logs/a.csv", blob(5000, b"z"), "a")


def mixed():
    ops = common() + put("/config", blob(900, b"new")) + [("setlabel", "RENAMED")]
    ops += [("open", 1, "/logs/a.csv", "r+"), ("seek", 1, 700), ("write", 1, blob(90, b"p"))]
    ops += [("flush", 1), ("seek", 1, 1024), ("write", 1, blob(4096, b"q")), ("truncate", 1, 5555)]
    return ops + [("seek", 1, 7000), ("write", 1, b"after a gap"), ("close", 1), ("remount",)]


def names():
    """Entries that span sectors, free entries that merge, and directories that move."""
    ops = [("mkdir", "/a"), ("mkdir", "/a/b"), ("mkdir", "/c")]
    long = ["/a/" + "%d" % i * size for i, size in enumerate((255, 90, 700, 3, 200))]
    for path in long:
        ops += put(path, path[3:20].encode())
    ops += [("remove", long[1]), ("remove", long[2])] + put("/a/" + "n" * 750, b"merged")
    ops += [("rename", long[4], long[4][:-1] + "x"), ("rename", long[4][:-1] + "x", long[4])]
    ops += [("rename", "/a/b", "/c/" + "m" * 300), ("mkdir", "/a/empty")]
    ops += [("rename", "/c", "/a/empty"), ("rename", long[0], long[4]), ("link", long[4], "/twin")]
    ops += [("symlink", "t" * 900, "/s"), ("rename", "/s", "/twin"), ("trash", long[3])]
    return ops + [
        ("undelete", long[3]),
        ("trash", long[3]),
        ("purge", long[3]),
        ("remove", "/twin"),
    ]


def attributes():
    ops = put("/f", blob(700, b"f")) + [("mkdir", "/d"), ("chmod", "/f", 0o4711)]
    for path in ("/f", "/d"):
        for name, size in (("a", 9), ("b", 900), ("a", 20), ("c", 30), ("b", 5), ("a", 1500)):
            ops.append(("setxattr", path, "user." + name, blob(size, name.encode())))
        ops.append(("removexattr", path, "user.c"))
    ops += put("/f", b"rewritten") + [("removexattr", "/f", "user.a")]
    return ops + [("setxattr", "/f", "user.z", blob(999, b"z")), ("remove", "/f"), ("rmdir", "/d")]


def rewrites():
    """Rewrites left open while other files are flushed, and files removed while open."""
    ops = put("/a", blob(2000, b"a")) + put("/b", blob(100, b"b")) + [("link", "/a", "/a2")]
    ops += [("open", 0, "/a", "w"), ("open", 1, "/b", "w"), ("open", 2, "/log", "a")]
    for i in range(3):
        ops += [("write", 0, blob(1500, b"A%d" % i)), ("write", 2, blob(77, b"l")), ("flush", 2)]
    ops += [("write", 1, blob(600, b"B")), ("flush", 0), ("write", 0, b"more"), ("remove", "/b")]
    ops += [
        ("close", 1),
        ("close", 0),
        ("reserve", 2, 20000),
        ("write", 2, b"x"),
        ("remove", "/log"),
    ]
    return ops + [("open", 3, "/a2", "w"), ("close", 3), ("remount",)]


def settings():
    """Rewrites that fit the old sectors, and some that turn out not to."""
    ops = [("open", 2, "/log", "a")]
    for i, size in enumerate((1600, 1600, 2048, 1030, 600, 1000, 1, 512, 513, 900)):
        ops += put("/s", blob(size, b"s%d" % i)) + [("write", 2, blob(50, b"l"))] * (i % 2)
    ops += [("open", 0, "/s", "w+"), ("write", 0, blob(300, b"a")), ("write", 0, blob(300, b"b"))]
    ops += [("flush", 2), ("truncate", 0, 400), ("write", 0, b"gap"), ("seek", 0, 290)]
    ops += [("read", 0, 512), ("open", 1, "/s", "w"), ("write", 1, blob(700, b"c")), ("flush", 1)]
    ops += [("write", 1, blob(700, b"d")), ("close", 1), ("close", 0), ("open", 0, "/s", "w")]
    ops += [("write", 0, blob(700, b"e%d" % i)) for i in range(3)]
    return ops + [("close", 0), ("remount",)]


def bursts():
    """Appends that come back to back, cut short by each other kind of call."""
    ops = put("/old", blob(9000, b"o")) + [("remove", "/old"), ("open", 0, "/a", "a+")]
    ops += [("open", 1, "/b", "w"), ("open", 2, "/a", "r")]
    between = [("flush", 0), ("read", 2, 4096), ("write", 1, blob(700, b"b")), ("mkdir", "/d")]
    between += [("truncate", 0, 30_000), ("close", 1)]
    for i, size in enumerate((301, 512, 1000, 2048, 4096, 3001)):
        ops += [("write", 0, blob(size, b"%d-%d" % (i, n))) for n in range(2 + 6000 // size)]
        ops += [("write", 0, blob(-(2 + 6000 // size) * size % 512, b"p")), between[i]]
    return ops + [("write", 0, blob(555, b"z"))] * 4 + [("remount",)]


def fragments(count, block_size):
    """Returns set-up, and work on a file with `count` extents and more."""
    setup = [("open", 0, "/x", "a"), ("open", 1, "/y", "a")]
    for i in range(1, count):
        for handle, tag in ((0, b"x"), (1, b"y")):
            setup += [("reserve", handle, i * block_size), ("write", handle, blob(block_size, tag))]
    setup += [("close", 0), ("close", 1), ("remove", "/y"), ("remount",)]
    work = [("open", 0, "/x", "r+"), ("seek", 0, (count - 1) * block_size), ("open", 1, "/z", "a")]
    for i in range(count, count + 14):
        work += [("reserve", 0, i * block_size), ("write", 0, blob(block_size, b"n%d" % i))]
        work += [("reserve", 1, (i - count + 1) * block_size)]
    work += [("flush", 0), ("truncate", 0, count * block_size * 2 // 3), ("close", 0)]
    return setup, work + [("remove", "/x")]


def huge(size):
    """Set-up, and work that frees more than one commit can hold."""
    setup = []
    for path in ("/h1", "/h2", "/h3"):
        setup += put(path, blob(900, b"h")) + [
            ("open", 0, path, "a"),
            ("reserve", 0, size),
            ("close", 0),
        ]
    work = [("open", 0, "/h1", "r+"), ("open", 1, "/h2", "r"), ("truncate", 0, 10), ("close", 0)]
    return setup, work + [("remove", "/h2")] + put("/h3", b"small")


PATHS = ("/a", "/b", "/d", "/e", "/d/a", "/d/d", "/d/d/b", "/e/d", "/" + "long" * 70, "/d/üñí")
MODES = ("r", "r+", "w", "w+", "a", "a+", "x")
SIZES = (1, 17, 64, 312, 511, 512, 513, 1500, 2048, 4096, 9000)


def random_op(pick):
    """`pick(options)` chooses one; it is Hypothesis or a seeded generator."""
    name = pick(
        ("open", "write") * 5
        + ("flush", "close", "seek", "read", "truncate", "mkdir", "rename", "remove") * 2
        + ("reserve", "rmdir", "link", "symlink", "setxattr", "removexattr", "chmod")
        + ("trash", "undelete", "purge", "sync", "remount")
    )
    if name in ("sync", "remount"):
        return (name,)
    if name in ("flush", "close"):
        return (name, pick(range(4)))
    if name == "open":
        return (name, pick(range(4)), pick(PATHS), pick(MODES))
    if name == "write":
        return (name, pick(range(4)), blob(pick(SIZES), b"%x" % pick(range(256))))
    if name in ("seek", "read", "truncate", "reserve"):
        return (name, pick(range(4)), pick((0,) + SIZES))
    if name in ("rename", "link"):
        return (name, pick(PATHS), pick(PATHS))
    if name == "symlink":
        return (name, "t" * pick((1, 400)), pick(("/s", "/d/s")))
    if name == "remove":
        return (name, pick(PATHS + ("/s", "/d/s")))
    if name == "chmod":
        return (name, pick(PATHS), pick((0o600, 0o7777)))
    if name.endswith("xattr"):
        value = (blob(pick(SIZES[:8]), b"v"),) if name == "setxattr" else ()
        return (name, pick(PATHS), pick(("user.a", "user.b", "user.c"))) + value
    return (name, pick(PATHS))


def random_ops(seed, count):
    noise = Noise(seed)
    return [random_op(lambda options: options[noise.below(len(options))]) for _ in range(count)]


def portable_ops(seed, count, extras=()):
    """What every writable format can do, and the `extras`."""
    lean_only = "reserve link symlink chmod setxattr removexattr trash undelete purge".split()
    ops = [op for op in random_ops(seed, count) if op[0] in extras or op[0] not in lean_only]
    return [op for op in ops if PATHS[-2] not in op] + [("remount",)]
