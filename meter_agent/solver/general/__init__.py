"""The solver for any home: an interior-point method, and rounding for what is not convex.

`interior_point` and the modules under it work on *lanes*, one for each candidate. They run
as NumPy code through `lanes`, and as vector instructions through `compiled_lanes`. Both ways do
the same correctly rounded operations in the same order, and no lane ever reads another, so an
answer has the same bits however and beside whatever it is computed.
"""
