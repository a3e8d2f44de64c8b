"""Priors: blocks of parameters, each with a density and a way to draw."""
