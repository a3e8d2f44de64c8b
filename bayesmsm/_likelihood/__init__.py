"""From follow-up and a tied model to a likelihood, and from that to the PyMC model."""
