"""Asking many meters: who takes part, how long to wait, and the sum of their replies."""
