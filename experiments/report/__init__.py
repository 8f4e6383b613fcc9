"""Pages that work offline: a kit of blocks, charts and CSV files, and the report of a run."""
