"""Histories from tables that are laid out otherwise than as states and times."""
