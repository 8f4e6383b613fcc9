"""A scenario negotiated over many values of its keys."""
