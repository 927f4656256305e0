"""Readers for users' files: graphs, recordings and tables."""
