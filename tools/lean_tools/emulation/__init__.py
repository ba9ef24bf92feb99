"""Real MicroPython to run on: the unix port, and Pico firmware in two emulators."""
