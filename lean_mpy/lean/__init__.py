"""LEAN 1.0, one on-disk structure a file."""
