"""What the host asks of this boot, and the notes that go back to it."""

import json
import sys

from . import NOTE_MARK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

with open(sys.argv.pop()) as _file:
    _plan = json.load(_file)

image: str = _plan["image"]
settings: "dict[str, Any]" = _plan["settings"]  # Of Faults and Timing.
cs: "int | None" = _plan["cs"]
may_become_fat: bool = _plan["may_become_fat"]  # The card is new, so the program chooses.
on_lean: bool = _plan["on_lean"]

script: "list[str] | None" = _plan["script"]  # Its name, and the file that holds its code.
flash: "str | None" = _plan["flash"]
library: "list[str]" = _plan["library"]
stand_ins: str = _plan["stand_ins"]

cue: "str | None" = _plan["cue"]
deadline_us: "float | None" = _plan["deadline_us"]
grace_us: float = _plan["grace_us"]
round_pause_us: "float | None" = _plan["round_pause_us"]
round_file: "str | None" = _plan["round_file"]
recording: bool = _plan["recording"]

adc: "dict[str, Any]" = _plan["adc"]
pins: "dict[str, Any]" = _plan["pins"]
i2c: "dict[str, Any]" = _plan["i2c"]
uart: "dict[str, Any]" = _plan["uart"]
ds18x20: "dict[str, Any]" = _plan["ds18x20"]
dht: "dict[str, Any]" = _plan["dht"]

# What outlasts a reset: it goes back with the last note, and into the next boot's plan.
carried: "dict[str, Any]" = _plan["carried"]
booted_at_us: float = carried["elapsed_us"]  # Counted from the start of the run.


def note(*fields: object) -> None:
    sys.stdout.write(NOTE_MARK + json.dumps(fields) + "\n")
