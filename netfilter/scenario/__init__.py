"""The validated description of an experiment, and readers for users' files."""
