"""MicroPython's file system protocol, over a volume of any format."""
