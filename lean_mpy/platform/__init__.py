"""What differs between runtimes: inner loops, the clock and threads."""
