"""Readers for inertial logs, as devices and apps export them, with checks against physics."""
