"""Estimates the settings that a recording does not come with."""
