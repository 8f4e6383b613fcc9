"""Synthetic households: the `[generate]` table of a scenario."""
