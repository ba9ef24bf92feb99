"""Benchmarks. `python -m lean_tools.bench --help` lists them."""

Table = dict[str, dict[str, float]]  # By column, then by row.
