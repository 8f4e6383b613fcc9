"""A home's own use and its panels' yield, from what its meters show.

A net meter shows what passes between home and grid, so it misses the solar energy that the home
uses itself. Gross metering shows all use and all generation. Either way, use less yield is the
load that the grid saw.
"""

from typing import Literal, NamedTuple

import numpy as np

from shared.arrays import FloatArray

Metering = Literal["net", "gross", "import-only"]

# Within a slot, use and sunshine do not quite coincide, so export is a little off.
_GROSS_TOLERANCE = 0.25

_EXPORT_ONLY = (
    "feed power in. They have solar panels that give just that export: what they use of their own"
    " generation is not metered, so it is left out of both their use and their yield"
)
_NET = (
    "have solar panels behind a net meter. They use what they drew and generated, less what they"
    ' fed in. If the readings are all that they use, set metering = "gross" under [readings]'
)
_GROSS = (
    "have solar panels with gross metering. They use all of their readings, and their generation is"
    ' set against that. If the readings are net of it, set metering = "net" under [readings]'
)


class HomeEnergy(NamedTuple):
    use_kwh: FloatArray
    solar_kwh: FloatArray | None = None
    assumption: str = ""  # continues "3 of 10 homes"


def home_energy(
    drawn_kwh: FloatArray,
    export_kwh: FloatArray | None,
    generation_kwh: FloatArray | None,
    metering: Metering | None,
) -> HomeEnergy:
    """With no `metering`, readings are gross unless the export beside them rules that out."""
    fed_kwh = np.zeros_like(drawn_kwh) if export_kwh is None else export_kwh
    if metering == "import-only":
        return HomeEnergy(drawn_kwh)
    if generation_kwh is None or not generation_kwh.any():
        return HomeEnergy(drawn_kwh, *((fed_kwh, _EXPORT_ONLY) if fed_kwh.any() else ()))
    misfit_kwh = np.abs(np.maximum(generation_kwh - drawn_kwh, 0) - fed_kwh).sum()
    fits_gross = export_kwh is None or misfit_kwh <= _GROSS_TOLERANCE * fed_kwh.sum()
    if metering == "gross" or (metering is None and fits_gross):
        return HomeEnergy(drawn_kwh, generation_kwh, _GROSS)
    # A battery may feed in more than the panels give.
    solar_kwh = np.maximum(generation_kwh, fed_kwh - drawn_kwh)
    use_kwh = np.maximum(drawn_kwh - fed_kwh + solar_kwh, 0.0).round(9)
    return HomeEnergy(use_kwh, solar_kwh, _NET)
