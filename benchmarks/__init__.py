"""Measurements whose figures the docs quote. Each runs as `python -m benchmarks.NAME`."""
