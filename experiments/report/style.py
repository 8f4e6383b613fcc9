"""One look for every chart. The colours differ in lightness too, so that they survive print."""

from typing import Any

INK, MUTED, RULE = "#1c2733", "#56626f", "#e2e6ea"
BLUE, ORANGE, GREEN, RED, PURPLE = "#1463b8", "#e08a00", "#0f8a6c", "#c4362c", "#8455b5"
GREY, LIGHT_GREY, LIGHT_BLUE = "#6f7a86", "#c9d0d7", "#8fbbe8"
YELLOW = "#f0c93d"
WASH = "#e3eefa"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY)

# The three days that a report compares.
BASELINE: dict[str, Any] = {"color": GREY, "linewidth": 1.4, "linestyle": (0, (3, 1.2))}
SPREAD: dict[str, Any] = {"color": GREEN, "linewidth": 1.2}
NEGOTIATED: dict[str, Any] = {"color": BLUE, "linewidth": 2.0}
LIMIT: dict[str, Any] = {"color": RED, "linewidth": 1.2, "linestyle": "--"}

# A chart is as many points wide as a phone has pixels, so its text never shrinks much below this.
WIDTH_PT, HEIGHT_PT, FONT_PT = 380.0, 230.0, 11.5

MATPLOTLIB: dict[Any, Any] = {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "text.color": MUTED,
    "font.family": "DejaVu Sans",
    "font.size": FONT_PT,
    "lines.linewidth": 1.8,
    "lines.markersize": 4.5,
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.labelcolor": MUTED,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titley": 1.0,  # a fixed place spares measuring every label
    "grid.color": RULE,
    "xtick.color": GREY,
    "xtick.labelcolor": MUTED,
    "xtick.major.pad": 5.0,
    "ytick.labelcolor": MUTED,
    "ytick.left": False,
    "ytick.major.pad": 1.0,
    "legend.frameon": False,
}
