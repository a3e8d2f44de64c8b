"""Covariates: from a formula and a table to a design matrix."""
