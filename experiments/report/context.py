"""`report.json`: what a report needs that the retailer does not know.

See docs/reference/results.md.
"""

from pathlib import Path

import msgspec

from experiments.report.households import Households
from experiments.report.stress import CASES, Stressed
from retailer_agent.result import Result
from shared.errors import InputError
from shared.storage.files import read_text, write_atomically

FORMAT = 1
CONTEXT_FILE = "report.json"
_MAX_BYTES = 2**29  # several times a million homes
_CURE = "remove it to draw the report without the households"


class Context(msgspec.Struct, frozen=True, kw_only=True):
    """`negotiation` is the result's, so that another run's file is never taken for this one's."""

    format: int = FORMAT
    negotiation: str
    command: str = ""
    assumptions: list[str] = []
    households: Households | None = None
    stress: dict[str, Stressed] = {}
    warnings: list[str] = []  # about the scenario, from its loading

    def save(self, folder: Path) -> None:
        write_atomically(folder / CONTEXT_FILE, msgspec.json.encode(self) + b"\n")


class _Version(msgspec.Struct):
    format: int


def load_context(folder: Path, result: Result) -> Context:
    """The stored context, which may be another run’s; with none, an empty one for `result`."""
    path = folder / CONTEXT_FILE
    if not path.exists():
        return Context(negotiation=result.negotiation)
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        if (version := msgspec.json.decode(text, type=_Version).format) != FORMAT:
            raise InputError(f"{path}: has format {version}, not {FORMAT}; upgrade peakshave")
        context = msgspec.json.decode(text, type=Context)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise InputError(f"{path}: is damaged: {error}; {_CURE}") from None
    slots = result.horizon.slots
    if context.negotiation == result.negotiation and _series_lengths(context) - {slots}:
        raise InputError(f"{path}: is damaged: a series lacks its {slots} slots; {_CURE}")
    known = {name: context.stress[name] for name in CASES if name in context.stress}
    return msgspec.structs.replace(context, stress=known)


def _series_lengths(context: Context) -> set[float]:
    series = [case.demand_kwh for case in context.stress.values()]
    lengths: set[float] = set()
    if homes := context.households:
        for load in homes.loads + [load for home in homes.examples for load in home.loads]:
            series += [load.baseline_kwh, load.negotiated_kwh]
        for store in (store for home in homes.examples for store in home.stores):
            series += [store.lowest, store.highest, store.baseline, store.negotiated]
        if homes.load_kwh:
            lengths.add(len(homes.load_kwh) / (2 * 8 * len(homes.ids)))
    return lengths | set(map(len, series))
