"""Rare work on a volume as a whole: making, growing and recognising one."""
