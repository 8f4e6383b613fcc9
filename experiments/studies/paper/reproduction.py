"""All the examples in turn, as one page and one CSV file."""

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from experiments.report.page import Block, Bullets, Card, Code, Facts, Notice, Page, Section
from experiments.report.sheets import write_csv
from experiments.studies.paper import beyond
from experiments.studies.paper.claims import RULES, Part
from experiments.studies.paper.draws import measure
from experiments.studies.paper.example1 import example_1
from experiments.studies.paper.example2 import example_2
from experiments.studies.paper.example3 import TITLE, example_3, time_negotiation
from experiments.studies.parallel import in_parallel
from experiments.studies.sweep.running import SweepRun
from retailer_agent.result import versions
from shared.errors import PeakshaveError
from shared.runtime.stopping import run_until_stopped

_Item = TypeVar("_Item")

_TENTHS_OF_METERS = (1, 2, 4, 7, 10)
_CITATION = (
    "Qian, Zhang, Huang and Wu, “Demand Response Management via Real-Time Electricity Price Control"
    " in Smart Grids”, IEEE JSAC, 2013, doi:10.1109/JSAC.2013.130710"
)


def reproduce(seeds: int, meters: int, processes: int | None = None) -> list[Part]:
    """`seeds` draws of Example 2, and Example 3 with up to `meters`."""
    draws = _watched("Example 2", in_parallel(measure, range(1, seeds + 1), processes), seeds)
    charged = [SweepRun(sweep) for sweep in beyond.peak_charge_sweeps(seeds)]
    for run in tqdm(charged, "Peak charges", leave=False, unit="sweep", disable=None):
        run.finish(jobs=processes)
    return [
        example_1(),
        example_2(draws),
        _timed_example(meters),
        beyond.distance_from_optimum(draws),
        beyond.profit_against_peak(*(run.rows for run in charged)),
    ]


def _timed_example(meters: int) -> Part:
    """Its runs go one at a time, on an otherwise idle program. A failure spares the other parts."""
    sizes = sorted({max(1, meters * tenths // 10) for tenths in _TENTHS_OF_METERS})
    runs = (run_until_stopped(functools.partial(time_negotiation, size)) for size in sizes)
    try:
        return example_3(_watched("Example 3", runs, len(sizes)))
    except PeakshaveError as error:
        failure = f"Example 3 is missing: {error}"
        return Part(TITLE, [Notice(f"{failure}.")], failure=failure)


def paper_page(parts: Sequence[Part], command: str) -> Page:
    top: list[Block] = [
        "Each number and statement of the paper’s examples stands beside ours, judged by a fixed"
        " rule. No setting of a search was changed to bring them closer."
    ]
    for part in parts:
        if part.claims:
            passed = sum(claim.reproduced for claim in part.claims)
            top.append(Card(part.title, f"{passed} of {len(part.claims)} reproduced", part.gist))
    sections = [
        Section(part.title, [*part.blocks, *([part.table()] if part.claims else [])])
        for part in parts
    ]
    repeat = Section("Repeat this page", [Code(command), Facts(list(versions().items()))])
    top.append(Bullets(RULES))
    return Page("The paper, run again", _CITATION, [Section("", top), *sections, repeat])


def write_claims(path: Path, parts: Sequence[Part]) -> None:
    rows = [
        [part.title, claim.what, claim.paper, claim.ours, claim.verdict, claim.reason]
        for part in parts
        for claim in part.claims
    ]
    write_csv(path, ["example", "claim", "paper", "ours", "verdict", "reason"], rows)


def _watched(name: str, items: Iterable[_Item], total: int) -> list[_Item]:
    return list(tqdm(items, name, total, leave=False, unit="run", disable=None))
