"""The first scenario that `init` drafts from a user's files."""
