"""Simulated paths, and the histories that a study would record of them."""
