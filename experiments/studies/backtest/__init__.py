"""A range of days, negotiated one after another and reported together."""
