"""Hazard families: one file for each, listed in `registry`."""
