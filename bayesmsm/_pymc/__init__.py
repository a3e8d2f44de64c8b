"""The PyMC model that users see and extend, and the way back from its draws to a fit."""
