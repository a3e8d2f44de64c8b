"""Plots. Each takes optional axes, and leaves Matplotlib's settings alone."""
