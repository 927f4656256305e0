"""Metrics, storage, tables, plots and the report."""
