"""For every format: telling what a device holds, and clearing it for a new volume."""
