"""Numba numerics on plain arrays."""
