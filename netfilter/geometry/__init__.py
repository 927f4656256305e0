"""Manifolds: maps, coordinates and means."""
