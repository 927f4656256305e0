"""The figures, tables and pages that present results."""
