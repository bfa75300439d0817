"""Reads the sections and tables of the pages in docs/reference."""

import re
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "docs/reference"


def section(page, heading=None):
    """Return the text under a heading, up to the next heading. Without one, return the page's opening."""
    text = (FOLDER / page).read_text()
    if heading:
        text = re.split(rf"^##+ {re.escape(heading)}\n", text, flags=re.MULTILINE)[1]
    return re.split(r"^##+ ", text, flags=re.MULTILINE)[0]


def tables(text):
    """Return each table in a text as a list of rows of cells, with its header first."""
    return [
        [
            [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
            for line in block.splitlines()
            if not line.startswith("|---")
        ]
        for block in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE)
    ]


def rows(text, first_header):
    """Return the rows of the one table whose first column has this header."""
    (table,) = (table for table in tables(text) if table[0][0] == first_header)
    return table[1:]


def quoted(text):
    """Return what a text has in backticks."""
    return re.findall(r"`([^`]+)`", text)


def by_name(text, first_header):
    """Return a table's further cells under each name that its first column quotes."""
    return {name: others for first, *others in rows(text, first_header) for name in quoted(first)}


def paragraph(text, beginning):
    """Return the one paragraph that begins with these words."""
    (found,) = (each for each in text.split("\n\n") if each.startswith(beginning))
    return found
