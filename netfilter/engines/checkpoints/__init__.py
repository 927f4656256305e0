"""Saving the nodes' state between steps, so that a run can go on from it."""
