"""The interior-point method as machine code."""

from meter_agent.model import program
from meter_agent.solver.compiling import compile_in_place_of, compile_kernel
from meter_agent.solver.general import (
    band,
    compiled_band,
    compiled_lanes,
    interior_point,
    lanes,
    layout,
    newton,
    normal_equations,
)

compile_in_place_of(band, compiled_band)
solve = compile_kernel(
    interior_point.solve,
    (interior_point, newton, normal_equations),
    also_from=(band, compiled_band, compiled_lanes, lanes, layout, program),
)
