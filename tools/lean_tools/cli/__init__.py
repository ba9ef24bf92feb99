"""The `leanfs` command."""

import importlib
import io
import pkgutil
import signal
import sys

import click

import lean_mpy

from ..problems import Problem, describe
from ..terminal import complain

_FSCK_FAILED = 8
_INTERRUPTED = 130


@click.group(
    epilog="Example: leanfs get board: /logs out",
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(lean_mpy.__version__)
def leanfs() -> None:
    """Read and write LEAN, ext2 and LanyFS cards.

    IMAGE is `board:` for the card in the connected board, or `board:PORT`, or a card in a reader
    (/dev/sdb), or an image file, which may be compressed.
    """


# Every command in a module of this package is one of leanfs's.
for module in pkgutil.iter_modules(__path__, f"{__name__}."):
    for value in vars(importlib.import_module(module.name)).values():
        if isinstance(value, click.Command):
            leanfs.add_command(value)


def _stop_tidily_on_signals() -> None:
    """As on Ctrl-C: half a file is removed, the volume is unmounted, and a board logs again."""
    for number in signal.Signals:
        if number.name in ("SIGTERM", "SIGHUP") and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


def main() -> None:
    _stop_tidily_on_signals()
    failure = _FSCK_FAILED if sys.argv[1:2] == ["fsck"] else 1
    if not isinstance(sys.stdout, io.TextIOWrapper):
        complain("standard output is closed")
        sys.exit(failure)
    sys.stdout.reconfigure(errors="backslashreplace")  # Its encoding may lack a name's letters.
    try:
        status = leanfs.main(prog_name="leanfs", standalone_mode=False, windows_expand_args=False)
    except click.exceptions.NoArgsIsHelpError as fault:
        fault.show()
        sys.exit(fault.exit_code)
    except click.ClickException as fault:
        context = fault.ctx if isinstance(fault, click.UsageError) else None
        advice = f" See `{context.command_path} --help`." if context else ""
        message = " ".join(fault.format_message().split())
        stop = "." if advice and not message.endswith((".", "?")) else ""
        complain(message + stop + advice)
        sys.exit(max(fault.exit_code, failure))
    except click.Abort:
        complain("stopped")
        sys.exit(_INTERRUPTED)
    except SystemExit:  # click's answer to a closed pipe is 1, which for fsck means "repaired".
        sys.exit(failure)
    except (Problem, OSError, UnicodeError) as fault:
        complain(describe(fault))
        sys.exit(failure)
    sys.exit(status)
