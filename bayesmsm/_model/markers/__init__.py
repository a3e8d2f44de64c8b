"""Families of distributions for markers."""
