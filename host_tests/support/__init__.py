"""What the tests share. model, workloads and sweep also run on MicroPython."""
