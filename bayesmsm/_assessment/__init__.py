"""Checks of a fit: against its data, against other models, and against its priors."""
