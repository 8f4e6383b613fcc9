"""`peakshave compare`: tariffs side by side on the same homes, and direct control."""
