"""Block devices for MicroPython. Any file system can use them."""
