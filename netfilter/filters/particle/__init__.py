"""The published particle filters."""
