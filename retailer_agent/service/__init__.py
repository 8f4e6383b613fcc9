"""A retailer at a running broker: once, or day after day."""
