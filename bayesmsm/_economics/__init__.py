"""From curves and fits to cycle probabilities, costs, QALYs and a decision."""
