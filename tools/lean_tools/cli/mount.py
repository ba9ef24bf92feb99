"""The command that shows a card as a folder."""

from contextlib import ExitStack

import click

from ..host import volumes
from ..host.devices import ReadOnly
from ..host.volumes import opened
from ..problems import Problem, missing_extra
from ..terminal import note
from .common import command


@command("mount --read-only /dev/sdb /mnt/card")
@click.argument("directory", type=click.Path(exists=True, file_okay=False), metavar="DIR")
@click.option("--read-only", is_flag=True)
def mount(image: str, partition: int | None, directory: str, read_only: bool) -> None:
    """Mount through FUSE, until Ctrl-C or `fusermount3 -u DIR`."""
    try:
        from ..host.fuse import serve
    except ImportError:
        raise missing_extra("mounting", "fuse") from None
    except OSError:
        raise Problem("mounting needs libfuse: `sudo apt install fuse3`, or macFUSE") from None
    why = ""
    with ExitStack() as stack:
        try:
            fs = stack.enter_context(opened(image, partition, not read_only))
        except ReadOnly as reason:
            why = f", because it is {reason.state}"
            fs = stack.enter_context(opened(image, partition))
        read_only = volumes.is_readonly(fs)
        how = " read-only" if read_only else ""
        ready = f"{image} is mounted{how} on {directory}{why}. Press Ctrl-C here to unmount it."
        serve(fs, volumes.device_of(fs), directory, read_only, lambda: note(ready))
