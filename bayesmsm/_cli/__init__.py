"""Specification files and the command line."""
