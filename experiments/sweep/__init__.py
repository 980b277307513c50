"""Campaigns: one run for each combination of some scenario keys."""
