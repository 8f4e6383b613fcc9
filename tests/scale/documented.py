"""The broker configurations in docs/guides/large-grids.md, tested as printed."""

from pathlib import Path

_PAGE = Path(__file__).parents[2] / "docs/guides/large-grids.md"


def configuration(heading, changes):
    """The first block under a heading, with a test's own names and addresses."""
    text = _PAGE.read_text().split(f"### {heading}\n")[1].split("```")[1].removeprefix("text")
    for printed, own in changes.items():
        assert printed in text
        text = text.replace(printed, own)
    return text
