"""Observations: for each row, a weight on each latent state."""
