"""Values that a scenario may hold, but that are most likely a mistake."""

import numpy as np

from retailer_agent.market import Market

# A spike may pass the highest retail price many times over, but half of a day does not.
_TOO_DEAR = 3
_TOO_CHEAP = 1 / 100


def market_warnings(market: Market) -> tuple[str, ...]:
    """A sentence for each price that seems to be in another unit than the retail prices."""
    retail = max(abs(market.price_min), abs(market.price_max))
    beside = f"retail prices are {market.price_min:g} to {market.price_max:g} per kWh"
    warnings = []
    for key, values in (("wholesale", market.wholesale), ("export_price", market.export_price)):
        usual, most = float(np.median(np.abs(values))), float(np.abs(values).max())
        if 0 < _TOO_DEAR * retail < usual:
            warnings.append(
                f"The unit of {key} looks wrong: it is about {usual:.3g}, and {beside}."
                " Divide a price per MWh by 1,000, and one in cents or pence by 100."
            )
        elif key == "wholesale" and 0 < most < _TOO_CHEAP * retail:
            warnings.append(
                f"The unit of {key} looks wrong: it is at most {most:.3g}, and {beside}."
                " Give both in the same money per kWh."
            )
    return tuple(warnings)
