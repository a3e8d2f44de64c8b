"""The likelihood of histories under a multi-state model."""
