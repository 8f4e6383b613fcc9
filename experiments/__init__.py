"""Scenarios, data readers, local runs, the paper's examples, benchmarks and reports."""
