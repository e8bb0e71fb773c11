"""Measurements for the docs. Run each from the top folder: python -m benchmarks.study."""
