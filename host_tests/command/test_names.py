"""Names and patterns on the command line."""

import os
from pathlib import Path

from support.command import leanfs, sound


def test_patterns_are_the_shells(tree):
    Path("tree/logs/.old.csv").write_text("0,0\n")
    os.symlink("logs", "tree/link")
    leanfs("mkfs", "c.img", "--size", "2M", "--from", "tree")
    assert leanfs("cat", "c.img", "/logs/*.csv") == "1,2\n3,4\n"
    assert leanfs("ls", "c.img", "/link/") == "a.csv\nb.csv\ndeep\n"
    assert ".old.csv" in leanfs("ls", "-a", "c.img", "/logs")
    assert "one name" in leanfs("mv", "c.img", "/logs/*.csv", "/new", status=1)
    leanfs("mv", "c.img", "/logs/*.csv", "/")
    leanfs("rm", "-r", "c.img", "/*/")
    assert sorted(sound("c.img").files) == ["/a.csv", "/b.csv", "/latest", "/twin"]
