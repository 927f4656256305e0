"""Subspace trackers that need no particles."""
