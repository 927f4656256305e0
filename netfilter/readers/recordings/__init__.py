"""Readers for the recordings that stand in for the simulated world."""
