"""Negotiate electricity prices with smart meters over MQTT. `__all__` is the whole API.

result = peakshave.run("suburb")
print(result.peak_kw / result.baseline.peak_kw)
"""

import importlib
from typing import TYPE_CHECKING

from peakshave.shadowing import claim_package_names

if TYPE_CHECKING:
    from experiments.scenarios.loading import Scenario
    from experiments.simulation.responders import Offer, Responder
    from experiments.studies.backtest.call import backtest
    from experiments.studies.backtest.record import Backtest
    from experiments.studies.compare.comparison import Comparison
    from meter_agent.solver.schedule import Schedule
    from peakshave.api import compare, load_scenario, run, run_async, schedule
    from peakshave.results import Result, load_result
    from peakshave.studies import sweep
    from retailer_agent.accounts import Accounts
    from retailer_agent.market import Market
    from retailer_agent.search.custom import Search
    from shared.errors import (
        BrokerError,
        InputError,
        NegotiationError,
        PeakshaveError,
        StorageError,
    )

    __version__: str

claim_package_names()

__all__ = [
    "Accounts",
    "Backtest",
    "BrokerError",
    "Comparison",
    "InputError",
    "Market",
    "NegotiationError",
    "Offer",
    "PeakshaveError",
    "Responder",
    "Result",
    "Scenario",
    "Schedule",
    "Search",
    "StorageError",
    "backtest",
    "compare",
    "load_result",
    "load_scenario",
    "run",
    "run_async",
    "schedule",
    "sweep",
]

# Where the names are that `peakshave.api` does not hold.
_MODULES = {
    "Accounts": "retailer_agent.accounts",
    "Backtest": "experiments.studies.backtest.record",
    "Market": "retailer_agent.market",
    "Offer": "experiments.simulation.responders",
    "Responder": "experiments.simulation.responders",
    "Search": "retailer_agent.search.custom",
    "backtest": "experiments.studies.backtest.call",
    "load_result": "peakshave.results",
    "sweep": "peakshave.studies",
} | {name: "shared.errors" for name in __all__ if name.endswith("Error")}


def __getattr__(name: str) -> object:
    # Loaded on first use, because a deployed meter starts through this package too.
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("peakshave")
    if name not in __all__:
        raise AttributeError(f"module 'peakshave' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES.get(name, "peakshave.api")), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
