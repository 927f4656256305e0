"""Filters that take one measurement at a time, with no scenario and no Ray."""

from netfilter.streaming.attitude import AttitudeTracker, from_rotation, to_rotation
from netfilter.streaming.tracker import Tracker

__all__ = ["AttitudeTracker", "Tracker", "from_rotation", "to_rotation"]
