"""Densities, links and per-row derivatives. Arrays in, arrays out."""
