"""The interior-point method as machine code."""

from meter_agent.model import program
from meter_agent.solver.compiling import compile_kernel
from meter_agent.solver.general import (
    band,
    compiled_lanes,
    interior_point,
    lanes,
    layout,
    newton,
    normal_equations,
)

solve = compile_kernel(
    interior_point.solve,
    (interior_point, newton, normal_equations, band),
    also_from=(compiled_lanes, lanes, layout, program),
)
