"""The exact kernel as machine code."""

from meter_agent.solver.compiling import compile_kernel
from meter_agent.solver.exact import flow, greedy, kernel, layout, limit, offers

solve = compile_kernel(kernel.solve, (flow, greedy, kernel, limit, offers), also_from=(layout,))
