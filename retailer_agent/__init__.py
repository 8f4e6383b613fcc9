"""The retailer: profit, price searches, rounds and stored state."""
