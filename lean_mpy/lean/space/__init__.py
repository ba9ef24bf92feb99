"""Which blocks are free."""
