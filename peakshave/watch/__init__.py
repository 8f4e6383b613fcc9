"""A live, read-only page of a grid or of a local run."""
