"""The exact solver of P1 for the paper's appliances, at prices with no slope.

`kernel`, `greedy`, `limit`, `offers` and `flow` are plain Python that numba can also compile
unchanged. They allocate nothing and use only correctly rounded arithmetic, so both ways give
the same bits. Every energy in them is in kWh per slot.
"""
