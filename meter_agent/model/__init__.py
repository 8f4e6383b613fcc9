"""A household and its devices, as a scenario gives them."""
