"""Predictions with their uncertainty, and simulation."""
