"""A page of sections and blocks, written as one HTML file that needs no network and no script.

Every string is escaped, so a name from a scenario can go anywhere.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import jinja2

from experiments.report.chart import Chart
from shared.storage.files import write_atomically

Tone = Literal["", "good", "bad"]


@dataclass(frozen=True)
class Card:
    """A headline figure: whom or what it is about, the figure, and a sentence or two."""

    label: str
    value: str
    text: str = ""
    tone: Tone = ""


@dataclass(frozen=True)
class Notice:
    """A warning that stands out."""

    text: str


@dataclass(frozen=True)
class Code:
    """A command to copy."""

    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Badge:
    """A verdict in a table's cell."""

    text: str
    tone: Tone = ""


@dataclass(frozen=True)
class Table:
    """The first column and those in `text_columns` hold words, the others figures.

    On a phone, a table too wide for the screen becomes a list with one entry per row.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str | Badge]]
    title: str = ""
    note: str = ""
    text_columns: Sequence[int] = ()

    @property
    def is_wide(self) -> bool:
        """Whether its columns, wrapped at every space, overfill a phone."""
        cells = [[c.text if isinstance(c, Badge) else c for c in row] for row in self.rows]
        columns = zip(*([self.header] if self.header else []), *cells, strict=True)
        widths = [max(_least_width(cell) for cell in column) + 2 for column in columns]
        return len(widths) > 2 and sum(widths) > 50


def _least_width(cell: str) -> int:
    return max([min(len(cell), len(cell) // 3 + 6), *map(len, cell.split())])


@dataclass(frozen=True)
class Facts:
    """Names with their values."""

    items: Sequence[tuple[str, str]]
    title: str = ""


Block = str | Card | Notice | Code | Bullets | Table | Facts | Chart


@dataclass(frozen=True)
class Section:
    """A string is a paragraph. Charts, facts and narrow tables stand two abreast, cards three."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Sequence[Section]

    @property
    def charts(self) -> list[Chart]:
        return [b for section in self.sections for b in section.blocks if isinstance(b, Chart)]

    def html(self) -> str:
        return _template().render(page=self)

    def save(self, path: Path) -> None:
        write_atomically(path, self.html().encode(errors="replace"))

    def save_figures(self, folder: Path, formats: Sequence[str] = ("png", "pdf")) -> None:
        for chart in self.charts:
            for ending in formats:
                write_atomically(folder / f"{chart.name}.{ending}", chart.export(ending))


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html")
