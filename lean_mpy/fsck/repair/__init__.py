"""Last, the order of a repair, and what only a repair makes or puts back."""
