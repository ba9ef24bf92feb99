"""Inodes, and the blocks that they own."""
