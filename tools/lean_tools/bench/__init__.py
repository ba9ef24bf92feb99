"""Benchmarks. `python -m lean_tools.bench --help` lists them."""
