"""From costs and QALYs to the tables of a decision."""
