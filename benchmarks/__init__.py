"""Measurements of the product and its peers. `python -m benchmarks --help` lists them."""
