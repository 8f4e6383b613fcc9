"""A whole grid on one machine."""
