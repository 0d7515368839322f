"""Logs that were taken under a floor: noticing one, and fitting what lies under it."""
