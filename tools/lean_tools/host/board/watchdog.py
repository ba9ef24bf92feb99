"""Keeping a program's watchdog from resetting the board once we have stopped that program.

A watchdog outlives Ctrl-C and a soft reset. Making a `machine.WDT` starts one, so we do that only
where one is known to run. The program makes its own again when it restarts, with its own timeout.
"""

PAUSED, SLOWED = "paused", "slowed"
ADVICE = "if the program starts a watchdog, keep it in a global of main.py: `watchdog = WDT(...)`"

# Long enough for all of `deploy` or `selftest`, during which nothing feeds it.
SLOW = "__import__('machine').WDT(timeout=600000)"

# An rp2 pauses its watchdog when CTRL's ENABLE bit is cleared, here through the register's alias
# for clearing bits. An ESP32 can neither stop its own nor say whether it runs, but a WDT object
# proves that it does. That object is out of reach after a soft reset, so this must come first.
HOLD = f"""
def hold():
    import machine, os, sys
    if sys.platform == "rp2":
        ctrl = 0x40058000 if "with RP2040" in os.uname().machine else 0x400D8000
        machine.mem32[ctrl + 0x3000] = 1 << 30
        return {PAUSED!r}
    for names in [globals()] + [getattr(m, "__dict__", {{}}) for m in sys.modules.values()]:
        if any(isinstance(value, getattr(machine, "WDT", ())) for value in names.values()):
            try:
                {SLOW}.feed()
                return {SLOWED!r}
            except (OSError, TypeError, ValueError):
                break
held = hold()
"""
