"""A chart: matplotlib's axes in our style, which become inline SVG, PNG or PDF."""

import contextlib
import io
import re
import textwrap
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Literal, Self

import matplotlib as mpl
import numpy as np
from markupsafe import Markup
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.collections import Collection
from matplotlib.colors import to_hex
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy
from numpy.typing import ArrayLike

from experiments.report import style, ticks
from shared.horizon import Horizon

_DIGIT_PT = 0.6 * style.FONT_PT
_UNLABELLED = re.compile(r"(_child\d+|_container\d+|_nolegend_|)$")
# Several charts share a page, where ids must not repeat and a style sheet would reach them all.
_UNWANTED = re.compile(r'(?<=<g) id="[^"]*"|<style.*?</style>|(?<=\n) +', re.DOTALL)
_LONG_DECIMALS = re.compile(r"(\.\d\d)\d+")
_DRAWING = threading.RLock()  # matplotlib's settings are global


@dataclass(frozen=True)
class Key:
    """An entry of a legend. Its `shape` is `area`, `line`, `dashed`, `dotted` or `dot`."""

    label: str
    colour: str
    shape: str


class Chart:
    """Draw on `axes` inside a `with` block; afterwards the chart is a block for a page.

    Whatever is drawn with a `label` enters the legend, which is HTML so that it wraps on a phone.
    `name` is unique on its page, and names the exported file. `y` stands above the axis.
    """

    def __init__(
        self,
        name: str,
        title: str,
        *,
        x: str = "",
        y: str = "",
        note: str = "",
        height_pt: float = style.HEIGHT_PT,
    ) -> None:
        self.name, self.title, self.note = name, title, note
        self.svg, self.keys = Markup(), list[Key]()
        self._x, self._y, self._height_pt = x, y, height_pt
        self._handles: list[Any] = []
        self._whole: set[str] = set()
        self._open = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._styled())
            self._figure = Figure(figsize=(style.WIDTH_PT / 72, self._height_pt / 72), dpi=72)
            self.axes = self._figure.add_axes((0.1, 0.1, 0.8, 0.8))
            self.axes.set_prop_cycle(color=style.COLOURS)
            self._open = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        with self._open:
            if kind is None:
                self._lay_out()
                self._collect_keys()
                self.svg = self._inline_svg()

    def clock(self, horizon: Horizon) -> None:
        """Make x count slots, labelled by the local clock, for `steps` and `stack`."""
        self.axes.set_xticks(*ticks.clock_ticks(horizon))
        self.axes.set_xlim(0, horizon.slots)

    def steps(self, values: ArrayLike, **line: Any) -> None:
        """A line that holds each value for its slot."""
        heights = np.asarray(values, dtype=float)
        self.axes.plot(np.append(heights, heights[-1]), drawstyle="steps-post", **line)

    def whole_numbers(self, axis: Literal["x", "y"]) -> None:
        """Put no tick between two whole numbers."""
        self._whole.add(axis)

    def stack(
        self, layers: Sequence[tuple[str, str, ArrayLike]], edges: ArrayLike | None = None
    ) -> None:
        """Areas one upon another, each given as label, colour and values by slot or by `edges`.

        Negative values stack downwards from zero.
        """
        above: Any = 0.0
        below: Any = 0.0
        for label, colour, values in layers:
            heights = np.asarray(values, dtype=float)
            heights = np.append(heights, heights[-1])
            floor = np.where(heights < 0, below, above)
            x = np.arange(len(heights)) if edges is None else edges
            look: dict[str, Any] = {"step": "post", "color": colour, "lw": 0, "label": label}
            self.axes.fill_between(x, floor, floor + heights, **look)
            above, below = above + np.maximum(heights, 0), below + np.minimum(heights, 0)

    def from_zero(self, lowest: float, highest: float) -> None:
        """Fit the y axis to these values and to zero, which is ruled if values lie below it."""
        low, high = 1.05 * min(lowest, 0), 1.05 * max(highest, 0)
        self.axes.set_ylim(low, high if high > low else 1)
        if low < 0:
            self.axes.axhline(0, color=style.GREY, linewidth=0.8)

    def shade(self, slots: ArrayLike, label: str) -> None:
        """Tint the chart from top to bottom in the slots marked true."""
        heights = np.append(np.asarray(slots, dtype=float), 0)
        look: dict[str, Any] = {"step": "post", "color": style.WASH, "linewidth": 0, "zorder": 0}
        across = self.axes.get_xaxis_transform()
        self.axes.fill_between(range(len(heights)), heights, transform=across, label=label, **look)

    def band(
        self, x: ArrayLike, samples: Iterable[ArrayLike], middle: Any = np.mean, **line: Any
    ) -> None:
        """A line through the samples at each x, in a band from their lowest to their highest."""
        low, centre, high = np.transpose([(np.min(s), middle(s), np.max(s)) for s in samples])
        self.axes.fill_between(x, low, high, color=line["color"], alpha=0.15, linewidth=0)
        self.axes.plot(x, centre, **line)

    def export(self, file_format: str) -> bytes:
        """The chart as `png` or `pdf`, with its title and legend."""
        with self._styled():
            title = textwrap.fill(self.title, 48)
            extras: list[Any] = [
                self._figure.text(0, 1.02, title, weight="bold", color=style.INK, va="bottom")
            ]
            if self.keys:
                labels = [textwrap.shorten(key.label, 60, placeholder="…") for key in self.keys]
                columns = 2 if max(map(len, labels)) <= 24 else 1
                extras.append(
                    self._figure.legend(
                        self._handles,
                        labels,
                        loc="upper left",
                        bbox_to_anchor=(0, 0),
                        ncols=columns,
                    )
                )
            data = io.BytesIO()
            self._figure.savefig(data, format=file_format, dpi=200, bbox_inches="tight")
            for extra in extras:
                extra.remove()
        return data.getvalue()

    @contextlib.contextmanager
    def _styled(self) -> Iterator[None]:
        with _DRAWING, mpl.rc_context(), warnings.catch_warnings():
            # The browser has fonts for the scripts that matplotlib's lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            mpl.rcdefaults()
            mpl.rcParams.update(style.MATPLOTLIB | {"svg.hashsalt": self.name})
            yield

    def _lay_out(self) -> None:
        """Set margins by counting characters, which is many times faster than a layout engine."""
        axes, figure, line_pt = self.axes, self._figure, 1.5 * style.FONT_PT
        axes.autoscale_view()
        x_width, y_width = (
            _DIGIT_PT * max(map(len, ticks.settle(axis, whole=name in self._whole)), default=0)
            for name, axis in (("x", axes.xaxis), ("y", axes.yaxis))
        )
        left = min(max(y_width + 8, x_width / 2 + 2), style.WIDTH_PT / 2)
        right = min(max(x_width / 2 + 2, 6), style.WIDTH_PT / 4)
        top, bottom = 8 + line_pt * bool(self._y), 8 + line_pt * (2 if self._x else 1)
        width, height = 1 - (left + right) / style.WIDTH_PT, 1 - (top + bottom) / self._height_pt
        axes.set_position((left / style.WIDTH_PT, bottom / self._height_pt, width, height))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_label_coords(0, 0)  # or matplotlib measures the ticks to place empty labels
        inset = offset_copy(figure.transFigure, figure, 1, -style.FONT_PT, "points")
        figure.text(0, 1, self._y, transform=inset)
        figure.text(left / style.WIDTH_PT + width / 2, 4 / self._height_pt, self._x, ha="center")

    def _collect_keys(self) -> None:
        drawn: list[Any] = [*self.axes.containers, *self.axes.get_children()]
        for handle in drawn:
            label = handle.get_label()
            if isinstance(label, str) and not _UNLABELLED.match(label):
                self._handles.append(handle)
                self.keys.append(
                    _key(label, handle[0] if isinstance(handle, Container) else handle)
                )

    def _inline_svg(self) -> Markup:
        text = io.StringIO()
        canvas: Any = FigureCanvasSVG(self._figure)
        canvas.print_svg(text, metadata=dict.fromkeys(_SVG_METADATA))
        body = text.getvalue().partition("<svg")[2].partition(">")[2]
        body = re.sub(r' d="[^"]*"(?=[^<]*>)', _shorter_path, _UNWANTED.sub("", body))
        opening = Markup('<svg viewBox="0 0 {:g} {:g}" role="img" aria-label="{}">')
        return opening.format(style.WIDTH_PT, self._height_pt, self.title) + Markup(body)


_SVG_METADATA = ("Creator", "Date", "Format", "Type")


def _shorter_path(match: re.Match[str]) -> str:
    return _LONG_DECIMALS.sub(r"\1", match[0]).replace("\n", "")


def _key(label: str, artist: Any) -> Key:
    if isinstance(artist, Line2D):
        shape = {"-": "line", "None": "dot", ":": "dotted"}.get(
            str(artist.get_linestyle()), "dashed"
        )
        return Key(label, to_hex(artist.get_color()), shape)
    colours = np.atleast_2d(artist.get_facecolor())
    if not colours.size or not colours[0, 3]:
        return Key(label, to_hex(np.atleast_2d(artist.get_edgecolor())[0]), "line")
    is_scatter = isinstance(artist, Collection) and len(getattr(artist, "get_sizes", list)()) > 0
    return Key(label, to_hex(tuple(colours[0]), keep_alpha=True), "dot" if is_scatter else "area")
