"""The course of a multi-state process: its probabilities, times and jumps."""
