"""Many negotiations, reported together."""
