"""The connection to a broker, and the emulated links under it."""
