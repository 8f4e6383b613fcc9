"""Green Button (ESPI), in which North American utilities export readings as an Atom feed.

Each entry holds one thing. A UsagePoint has MeterReadings, and each of those has a ReadingType and
IntervalBlocks. The entries' links tie them together.
"""

from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from experiments.readers.cells.words import listed
from experiments.readers.formats.grid import CellGrid, grid_of
from experiments.readers.formats.xml_tree import text_at
from experiments.readers.options import Request

_HEADER = ["Meter id", "Direction", "Unit", "Start time", "End time", "Value"]
_UNITS = {"72": "Wh", "38": "W", "": ""}
_OTHER_UNITS = {"42": "m3", "119": "ft3", "128": "gallons", "169": "therms", "73": "varh"}
_ELECTRICITY = ("", "0", "1", "2")
_OTHER_COMMODITIES = {"7": "gas", "9": "water"}
_OTHER_SERVICES = {"1": "gas", "2": "water", "5": "heat"}
_DIRECTIONS = {"1": "Delivered", "19": "Received", "4": "Net"}
_RUNNING_TOTALS = ("1", "3", "9")


class _Entry(NamedTuple):
    content: Element
    links: dict[str, list[str]]  # by their relation
    title: str

    @property
    def known_by(self) -> list[str]:
        """A ReadingType may lie under its MeterReading; the others list what lies under them."""
        if self.content.tag != "ReadingType":
            return self.links["self"] + self.links["related"]
        nested = [link for link in self.links["self"] if "/MeterReading/" in link]
        return self.links["self"] + [link.partition("/ReadingType")[0] for link in nested]

    @property
    def leads_to(self) -> list[str]:
        links = self.links["self"] + self.links["up"] + self.links["related"]
        levels = ("/IntervalBlock", "/MeterReading")
        return links + [link.partition(level)[0] for level in levels for link in links]


class _Block(NamedTuple):
    point: str
    service: str
    reading_type: Element
    readings: Element

    def code(self, name: str) -> str:
        return text_at(self.reading_type, name)

    @property
    def not_electricity(self) -> str | None:
        if self.code("commodity") not in _ELECTRICITY:
            return _OTHER_COMMODITIES.get(self.code("commodity"), "another commodity")
        if self.service in _OTHER_SERVICES and not self.code("commodity"):
            return _OTHER_SERVICES[self.service]
        uom = self.code("uom")
        return None if uom in _UNITS else _OTHER_UNITS.get(uom, f"the unit number {uom}")

    @property
    def channel(self) -> tuple[str, str]:
        return self.point, _DIRECTIONS.get(self.code("flowDirection") or "1", "Other")

    @property
    def rank(self) -> tuple[bool, ...]:
        """One flow may stand several times: by the day, as a running total, or as demand."""
        length_s = _whole(text_at(self.readings, "IntervalReading/timePeriod/duration")) or 0
        is_running = self.code("accumulationBehaviour") in _RUNNING_TOTALS
        return length_s <= 3600, not is_running, self.code("uom") == "72"


def is_green_button(root: Element) -> bool:
    return any(root.find(f".//{tag}") is not None for tag in ("IntervalReading", "UsagePoint"))


def green_button_grid(root: Element, request: Request) -> CellGrid:
    blocks = [b for b in _blocks(root) if b.readings.find("IntervalReading") is not None]
    if not blocks:
        raise request.error("is Green Button XML with no intervals; export usage, and not bills")
    others = listed(dict.fromkeys(filter(None, (block.not_electricity for block in blocks))))
    blocks = [block for block in blocks if not block.not_electricity]
    if not blocks:
        raise request.error(f"holds {others}, which is not electricity; export that instead")
    request.understand("Green Button XML" + (f", without its {others}" if others else ""))
    best = {block.channel: block.rank for block in sorted(blocks, key=lambda block: block.rank)}
    rows = [row for block in blocks if block.rank == best[block.channel] for row in _rows(block)]
    return grid_of([_HEADER, *rows])


def _blocks(root: Element) -> Iterator[_Block]:
    """Where links are missing, a block has the type that was stated last, or else first."""
    entries = _entries(root)
    known = {(e.content.tag, address): e for e in entries for address in e.known_by}

    def linked(tag: str, *sources: _Entry | None) -> _Entry | None:
        addresses = (address for entry in sources if entry for address in entry.leads_to)
        return next(filter(None, (known.get((tag, address)) for address in addresses)), None)

    latest = {entry.content.tag: entry for entry in reversed(entries)}
    titles = [entry.title for entry in entries if entry.content.tag == "UsagePoint"]
    are_titles_names = len(set(titles)) == len(titles)
    for entry in entries:
        latest[entry.content.tag] = entry
        if entry.content.tag == "IntervalBlock":
            reading = linked("MeterReading", entry)
            typed = linked("ReadingType", reading, entry) or latest.get("ReadingType")
            point = linked("UsagePoint", entry, reading) or latest.get("UsagePoint")
            name = service = ""
            if point:
                number = "".join(point.links["self"][:1]).rpartition("/")[2]
                name = (are_titles_names and point.title) or number
                service = text_at(point.content, "ServiceCategory/kind")
            yield _Block(name, service, typed.content if typed else Element(""), entry.content)


def _entries(root: Element) -> list[_Entry]:
    return [
        _Entry(content, _links(entry), text_at(entry, "title"))
        for entry in list(root.iter("entry")) or [root]
        for content in entry.iter()
        if content.tag in ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
    ]


def _links(entry: Element) -> dict[str, list[str]]:
    links: dict[str, list[str]] = {"self": [], "related": [], "up": []}
    for link in entry.iterfind("link"):
        links.setdefault(link.get("rel", ""), []).append(link.get("href", "").rstrip("/"))
    return links


def _rows(block: _Block) -> Iterator[list[str]]:
    about = [*block.channel, _UNITS[block.code("uom")]]
    exponent = _whole(block.code("powerOfTenMultiplier")) or 0
    usual_s = _whole(block.code("intervalLength")) or 0
    end_s = _whole(text_at(block.readings, "interval/start")) or 0
    for reading in block.readings.iterfind("IntervalReading"):
        start_s = _whole(text_at(reading, "timePeriod/start")) or end_s
        end_s = start_s + (_whole(text_at(reading, "timePeriod/duration")) or usual_s)
        value = text_at(reading, "value")
        yield [*about, str(start_s), str(end_s), f"{value}e{exponent}" if value else ""]


def _whole(text: str) -> int | None:
    return int(text) if len(text) < 20 and text.removeprefix("-").isdecimal() else None
