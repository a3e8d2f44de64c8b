"""The report: its sections, the sentences that sum it up, and its files."""
