"""Scenarios whose homes, cars and wholesale prices come from data files.

See docs/guides/your-own-data.md.
"""

DATA_TABLES = ("readings", "prices", "sessions", "flexibility")
