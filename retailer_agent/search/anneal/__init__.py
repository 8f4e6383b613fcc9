"""The search for tariffs with no slope, under which demand jumps."""
