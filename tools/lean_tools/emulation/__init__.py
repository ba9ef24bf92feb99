"""Real MicroPython on the host: the unix port, and RP2040 firmware in an emulator."""
