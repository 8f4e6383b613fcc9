"""The XML of ENTSO-E's Transparency Platform: periods of prices, each with its position."""

import datetime as dt
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from experiments.readers.cells.durations import duration_s
from experiments.readers.formats.grid import CellGrid, grid_of
from experiments.readers.formats.xml_tree import text_at
from experiments.readers.options import Request
from shared.schema import quoted

# A period of two points can stand for any number of rows. This is 28 years of quarter-hours.
MAX_POINTS = 1_000_000

_LABELS = {
    "Area": "in_Domain.mRID",
    "Auction": "classificationSequence_AttributeInstanceComponent.position",
    "Contract": "contract_MarketAgreement.type",
}
_CONTRACTS = {"A01": "day-ahead", "A07": "intraday"}
_HOLDS_UNTIL_NEXT_POINT = "A03"


def is_market_document(root: Element) -> bool:
    return root.tag.endswith("_MarketDocument")


def entsoe_grid(root: Element, request: Request) -> CellGrid:
    priced = [one for one in root.iter("TimeSeries") if one.find(".//price.amount") is not None]
    if not priced:
        reason = text_at(root, "Reason/text")
        raise request.error(
            f"is ENTSO-E's {root.tag}, with no prices{f' ({quoted(reason)})' if reason else ''};"
            " download the day-ahead prices, which are document type A44"
        )
    units = {_unit(series) for series in priced}
    if len(units) > 1:
        raise request.error(f"has prices in {' and '.join(sorted(units))}; download one area")
    request.understand("ENTSO-E's XML")
    rows = [[*_LABELS, "Interval", "Start", "End", f"Price ({units.pop()})"]]
    for series in priced:
        area, auction, contract = (text_at(series, path) for path in _LABELS.values())
        about = [area, f"sequence {auction or 1}", _CONTRACTS.get(contract, contract)]
        holds = text_at(series, "curveType") == _HOLDS_UNTIL_NEXT_POINT
        if holds:
            request.understand("a price holds until the next one that is listed")
        for period in series.iterfind("Period"):
            points = _points(period, holds, MAX_POINTS - len(rows), request)
            rows += ([*about, *point] for point in points)
    return grid_of(rows)


def _unit(series: Element) -> str:
    energy = text_at(series, "price_Measure_Unit.name") or "MWh"
    return f"{text_at(series, 'currency_Unit.name')}/{energy}"


def _points(period: Element, holds: bool, room: int, request: Request) -> Iterator[list[str]]:
    resolution, opening = text_at(period, "resolution"), text_at(period, "timeInterval/start")
    try:
        start = dt.datetime.fromisoformat(opening)
        step = dt.timedelta(seconds=duration_s(resolution, ""))
        count = (dt.datetime.fromisoformat(text_at(period, "timeInterval/end")) - start) // step
        listed = {
            int(text_at(point, "position")): text_at(point, "price.amount")
            for point in period.iterfind("Point")
        }
    except (ValueError, TypeError, ArithmeticError):
        raise request.error(
            f"the period from {quoted(opening)} lacks a valid start, end, resolution or position;"
            " download the file again"
        ) from None
    if count > room:
        raise request.error(f"has over the limit of {MAX_POINTS:,} prices; download a shorter time")
    price = ""
    for index in range(count):
        price = listed.get(index + 1, price if holds else "")
        edges = (start + (index + side) * step for side in (0, 1))
        yield [resolution, *(edge.isoformat() for edge in edges), price]
