"""The table of parameters, and the transformations that read it."""
