"""The data as a model reads them: intervals, and what is known at their ends."""
