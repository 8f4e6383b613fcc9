"""Solving the household's problem, P1."""
