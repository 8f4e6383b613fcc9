"""Benchmarks. Each measures a figure beside its baseline in the same run."""
