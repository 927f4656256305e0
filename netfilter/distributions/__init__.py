"""Probability laws: sample, density, fit and combine."""
