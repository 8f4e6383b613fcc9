"""The pages of the manual, so that what is printed is what is tested."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks(page, language):
    """The blocks of code in one language, on a page under docs/."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return [code for marked, code in BLOCK.findall(text) if marked == language]
