"""`report.json`: what a report needs that the retailer does not know. See docs/reports.md."""

from pathlib import Path

import msgspec

from experiments.report.households import Households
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
    if context.negotiation == result.negotiation and (homes := context.households):
        slots = result.horizon.slots
        for load in homes.loads + homes.example.loads:
            if not len(load.baseline_kwh) == len(load.negotiated_kwh) == slots:
                raise InputError(f"{path}: is damaged: a series lacks its {slots} slots; {_CURE}")
    return context
