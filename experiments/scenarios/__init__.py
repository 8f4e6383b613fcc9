"""Scenarios: built in, listed, generated or made from data files."""
