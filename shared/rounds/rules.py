"""How long the asking side waits, and what it believes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from shared.rounds.contracts import Contract


@dataclass(frozen=True)
class RoundRules:
    """Without `heed_wills`, a meter that goes offline is waited for like a silent one."""

    reply_timeout_s: float = 10.0
    broker_timeout_s: float = 60.0
    max_meter_kw: float = 1000.0
    heed_wills: bool = True
    contracts: Mapping[str, Contract] = field(default_factory=dict)
