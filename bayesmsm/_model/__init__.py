"""What a model is: its states, hazards, formulas, parameters and priors."""
