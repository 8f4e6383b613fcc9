"""Negotiate electricity prices with smart meters over MQTT. `__all__` is the whole API."""

import importlib
from typing import TYPE_CHECKING

from shared.errors import BrokerError, InputError, NegotiationError, PeakshaveError, StorageError

if TYPE_CHECKING:
    from experiments.scenarios.loading import Scenario
    from meter_agent.solver.schedule import Schedule
    from peakshave.api import load_scenario, run, run_async, schedule
    from retailer_agent.market import Accounts
    from retailer_agent.result import Result, load_result

__all__ = [
    "Accounts",
    "BrokerError",
    "InputError",
    "NegotiationError",
    "PeakshaveError",
    "Result",
    "Scenario",
    "Schedule",
    "StorageError",
    "load_result",
    "load_scenario",
    "run",
    "run_async",
    "schedule",
]

_MODULES = {"Accounts": "retailer_agent.market", "load_result": "retailer_agent.result"}


def __getattr__(name: str) -> object:
    # Loaded on first use, because a deployed meter starts through this package too.
    if name not in __all__:
        raise AttributeError(f"module 'peakshave' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES.get(name, "peakshave.api")), name)


def __dir__() -> list[str]:
    return __all__
