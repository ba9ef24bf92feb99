"""The simulated `machine` and `time` against the rp2 and esp32 stubs."""

import ast
from collections import defaultdict

import pytest

from lean_tools.deployment import sources

STUBS = sources.CORE.parent / "build" / "stubs"
FIRMWARE = sources.CORE.parent / "tools" / "lean_tools" / "sim" / "board" / "firmware"
OURS = {
    "machine": ("machine", "pins", "spi", "i2c", "uart", "timers"),
    "time": ("time",),
}
CLASSES = "ADC I2C PWM Pin RTC SDCard SPI Signal SoftI2C SoftSPI Timer UART WDT".split()

# Not simulated, as docs/simulator.md says; or in the stubs for other ports' sake.
LEFT_OUT = """
    bitstream bootloader const mem_backup wake_pins ADC.block Timer.value
    I2C.start I2C.stop I2C.readinto I2C.write
    SoftI2C.start SoftI2C.stop SoftI2C.readinto SoftI2C.write
    Pin.mode Pin.pull Pin.drive RTC.alarm
""".split()
OTHER_PORTS_ARGUMENTS = {"pins", "datetime", "offset"}


def read_api(paths):
    """For each function or method: its keyword arguments, and the most positional ones."""
    keywords, positions = defaultdict(set), defaultdict(int)

    def add(name, function):
        args = function.args
        keywords[name] |= {arg.arg for arg in args.args + args.kwonlyargs} - {"self"}
        keywords[name] |= {"**"} if args.kwarg else set()
        positions[name] = max(positions[name], len(args.posonlyargs + args.args))

    def add_all(prefix, body):
        for node in body:
            if isinstance(node, ast.FunctionDef):
                add(prefix + node.name, node)
            elif isinstance(node, ast.Assign):  # Such as `high, low = on, off`.
                pairs = zip(ast.walk(node.targets[0]), ast.walk(node.value))
                for alias, old in (pair for pair in pairs if isinstance(pair[1], ast.Name)):
                    for function in body:
                        if isinstance(function, ast.FunctionDef) and function.name == old.id:
                            add(prefix + alias.id, function)

    for path in paths:
        body = ast.parse(path.read_text()).body
        add_all("", body)
        classes = {node.name: node for node in body if isinstance(node, ast.ClassDef)}
        for name in classes.keys() & CLASSES:
            add_all(name + ".", classes[name].body)
            if name.startswith("Soft"):
                add_all(name + ".", classes[name.removeprefix("Soft")].body)
    return keywords, positions


@pytest.mark.parametrize("port", ["rp2", "esp32"])
@pytest.mark.parametrize("module", OURS)
def test_every_call_in_the_stubs_is_taken(port, module):
    if not (STUBS / port).is_dir():
        pytest.skip("run `make check` first, to fetch the stubs")
    wanted, wanted_positions = read_api([STUBS / port / f"{module}.pyi"])
    taken, positions = read_api(FIRMWARE / f"{name}.py" for name in OURS[module])
    assert len(wanted) > 10 and wanted.keys() - taken.keys() <= set(LEFT_OUT)
    for name in wanted.keys() & taken.keys():
        passed_to = name.replace("__init__", "init").replace("Signal", "Pin")
        ours = taken[name] | (taken.get(passed_to, set()) if "**" in taken[name] else set())
        assert wanted[name] - OTHER_PORTS_ARGUMENTS - {"**"} <= ours, name
        if "**" not in taken[name] and not name.startswith("SDCard"):  # It has no `offset` form.
            assert wanted_positions[name] <= positions[name], name
