"""What a negotiation leaves behind: `result.json` and `latencies.npz`.

See docs/reference/results.md.
"""

import io
import os
import platform
import tempfile
import zipfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from time import perf_counter
from typing import Any

import msgspec
import numpy as np

from retailer_agent.market import Accounts, Market, parse_market
from retailer_agent.negotiation import RoundRecord, SearchOptions
from retailer_agent.panel import Asked
from retailer_agent.rounds import Deal
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.ties import Ties
from shared.rounds.timing import REPLY_TIMES, Latencies, Percentiles, RoundTiming, Traffic
from shared.storage.documents import read_document
from shared.storage.files import write_atomically

FORMAT = 1
RESULT_FILE, LATENCIES_FILE, FINAL_FILE = "result.json", "latencies.npz", "final.json"
_TOPICS = ("tentative", "demand", "final")
_LIBRARIES = ("peakshave", "numpy", "numba", "scipy", "aiomqtt", "paho-mqtt")


class Result(Accounts, frozen=True, kw_only=True, omit_defaults=False):
    """The final prices with their accounts, beside the baseline, and what finding them took."""

    format: int = FORMAT
    baseline: Accounts
    flat_spread: Accounts
    ties: Ties
    meters: int
    missing_meters: list[str]
    missing_reasons: dict[str, str]
    rounds: int
    candidates: int
    restarts: int
    stopped: str
    seconds: float
    messages: dict[str, int]
    bytes: dict[str, int]
    ignored: dict[str, int]
    latency_ms: Percentiles
    scenario: str
    negotiation: str
    issued_at: str
    horizon: Horizon
    retailer: dict[str, Any]
    search: SearchOptions
    settings: dict[str, Any]
    versions: dict[str, str]
    history: list[RoundRecord]
    timing: list[RoundTiming]
    asked: list[Asked] = msgspec.field(default_factory=list)  # empty without a panel
    responders: list[str] = msgspec.field(default_factory=list)

    @property
    def market(self) -> Market:
        return parse_market(self.retailer, self.horizon, RESULT_FILE)


@dataclass(frozen=True, eq=False)
class Record:
    """A result with the times of its single replies."""

    result: Result
    latencies: Latencies

    def save(self, folder: Path) -> None:
        packed = io.BytesIO()
        np.savez(packed, meters=np.array(self.latencies.meters), rows=self.latencies.rows)
        text = msgspec.json.format(msgspec.json.encode(self.result), indent=1) + b"\n"
        write_atomically(folder / RESULT_FILE, text)
        write_atomically(folder / LATENCIES_FILE, packed.getvalue())


def make_folder(folder: Path) -> None:
    """Call this before the work, so that a bad path costs no negotiation."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot hold results: {error.strerror}; change --out") from None


def record_deal(
    deal: Deal,
    traffic: Traffic,
    *,
    scenario: str,
    settings: dict[str, Any],
) -> Record:
    """Call this as soon as the final prices are announced, because it stops the clock."""
    seconds, outcome = perf_counter() - deal.started, deal.outcome
    result = Result(
        **msgspec.structs.asdict(outcome.final),
        baseline=outcome.baseline,
        flat_spread=outcome.flat_spread,
        ties=outcome.ties,
        meters=deal.homes,
        missing_meters=sorted(deal.lost),
        missing_reasons=dict(sorted(deal.lost.items())),
        rounds=len(deal.timing),
        candidates=sum(timing.candidates for timing in deal.timing),
        restarts=deal.restarts,
        stopped=outcome.stopped,
        seconds=round(seconds, 6),
        messages={topic: traffic.messages[topic] for topic in _TOPICS},
        bytes={topic: traffic.bytes[topic] for topic in _TOPICS},
        ignored=dict(traffic.ignored),
        latency_ms=deal.latencies.percentiles(),
        scenario=scenario,
        negotiation=deal.final.negotiation,
        issued_at=deal.final.issued_at.isoformat(),
        horizon=deal.market.horizon,
        retailer=deal.market.table(),
        search=deal.options,
        settings=settings,
        versions=versions(),
        history=outcome.history,
        timing=deal.timing,
    )
    return Record(result, deal.latencies)


def versions() -> dict[str, str]:
    """The machine and the software that a figure was measured with."""
    found = {
        "python": platform.python_version(),
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
    }
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a run's `result.json`, given the file or its folder."""
    path = Path(path)
    path = path if path.suffix == ".json" and not path.is_dir() else path / RESULT_FILE
    document = read_document(path)
    if document.get("format") != FORMAT:
        raise InputError(
            f"{path}: is not a result of format {FORMAT}; if a later peakshave wrote it, upgrade"
        )
    try:
        result = msgspec.convert(document, Result)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    for accounts in (result, result.baseline, result.flat_spread):
        if not len(accounts.prices) == len(accounts.demand_kwh) == result.horizon.slots:
            raise InputError(f"{path}: is damaged: a series lacks its {result.horizon.slots} slots")
    return result


def load_record(folder: Path) -> Record:
    """Read all that `Record.save` wrote. Without the latencies file there are no single replies."""
    result, path = load_result(folder), folder / LATENCIES_FILE
    if not path.exists():
        return Record(result, Latencies([], np.zeros(0, REPLY_TIMES)))
    try:
        with np.load(path) as stored:
            latencies = Latencies(stored["meters"].tolist(), stored["rows"].astype(REPLY_TIMES))
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path}: is damaged; remove it to go on without single replies") from None
    return Record(result, latencies)
