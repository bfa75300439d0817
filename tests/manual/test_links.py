"""Every link in the manual leads somewhere, and so does every mention of the manual in the source."""

import re

from tests.support.data import ROOT

PAGES = [ROOT / "README.md", ROOT / "deploy/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCE_FOLDERS = ("aodstream", "deploy", "grafana", "scripts", "tests")


def prose(path):
    return re.sub(r"^ *```.*?^ *```", "", path.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(path):
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(path):
    """Return the file and the anchor of each of a page's relative links."""
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(path)))
    parts = [target.partition("#") for target in targets if "://" not in target]
    return [((path.parent / file).resolve() if file else path.resolve(), anchor) for file, _, anchor in parts]


def resolves(file, anchor):
    return file.exists() and (not anchor or anchor in anchors(file))


def test_every_relative_link_and_anchor_resolves():
    found = [(path.name, *link) for path in PAGES for link in links(path)]
    assert len(found) > 100
    assert [f"{name}: {file.name}#{anchor}" for name, file, anchor in found if not resolves(file, anchor)] == []


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert {path.resolve() for path in PAGES[1:]} <= {file for file, _ in links(ROOT / "README.md")}
    shown = {file for path in PAGES for file, _ in links(path)}
    assert {path.resolve() for path in (ROOT / "docs/images").iterdir()} <= shown


def test_every_page_that_the_source_names_exists():
    files = [path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*") if path.is_file()]
    named = {
        (path.name, *mention)
        for path in files
        if not {"__pycache__", "fixtures"} & set(path.relative_to(ROOT).parts)
        for mention in re.findall(r"(?<![\w/])(docs/[\w/-]+\.\w+)(?:#([\w-]+))?", path.read_text(errors="replace"))
    }
    assert len(named) > 10
    assert [f"{name}: {file}#{anchor}" for name, file, anchor in named if not resolves(ROOT / file, anchor)] == []
