"""Users' files and the agents' state on disk."""
