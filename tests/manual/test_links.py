"""Every link of the manual leads somewhere, and every page and picture can be reached."""

import re
import subprocess

import pytest

from tests.manual.pages import BLOCK, PAGES, ROOT


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """Each link within the project, as a path and an anchor."""
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_anchors_resolve(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    readme, *others = PAGES
    assert set(others) - {path for path, _ in links(readme)} == set()


def test_every_picture_is_shown():
    shown = {path for page in PAGES for path, _ in links(page)}
    assert set((ROOT / "docs" / "images").iterdir()) - shown == set()


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a clone")
def test_pages_that_the_code_names_exist():
    command = ["git", "grep", "-ohE", r"docs/[a-z/-]+\.md"]
    named = subprocess.check_output(command, cwd=ROOT, text=True).split()
    assert [name for name in named if not (ROOT / name).exists()] == []
