"""Measurements of speed and of honesty. `python -m benchmarks --help` lists them."""
