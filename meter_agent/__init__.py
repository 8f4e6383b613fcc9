"""The household side: appliances, P1 solvers, meters, fleets and concentrators."""
