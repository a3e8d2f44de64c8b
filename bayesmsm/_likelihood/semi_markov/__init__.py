"""Histories in which a hazard depends on a time of entry that nobody saw."""
