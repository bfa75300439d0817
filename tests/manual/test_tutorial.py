"""The tutorial and the README's first screen, run as they are written."""

import pytest
from PIL import Image

from aodstream.cli.demo import ExampleFault
from aodstream.model.errors import InputError
from aodstream.simulator.example import STORIES, write_example
from tests.support import k7
from tests.support.terminal import Terminal, agrees, page


def nothing(_terminal):
    """Stands in for a command that another test covers."""


def test_the_tutorial_prints_what_it_shows(tmp_path):
    # tests/running/test_package.py installs the package, and runs the demo from that installation.
    covered = dict.fromkeys(["python3 -m venv", ". .venv/bin/activate", "pip install", "aodstream demo"], nothing)
    text = page("docs/tutorial.md")
    assert Terminal(tmp_path, stand_ins=covered).follow(text) == text.count("```text")
    for name in ("compare.png", "repair.png"):
        with Image.open(tmp_path / "tutorial" / name) as figure:
            assert figure.format == "PNG"


def test_the_readme_processes_a_cimels_file(tmp_path):
    (tmp_path / "day.K7").write_bytes(k7.download([480, 495], place=(37 * 60 + 25, -9, 51, 46)))
    terminal = Terminal(tmp_path, stand_ins=dict.fromkeys(["make ", ". .venv/bin/activate"], nothing))
    terminal.follow(page("README.md").replace("FILE...", "day.K7"))
    rows = (tmp_path / "aod.csv").read_text().splitlines()[1:]
    assert [row[:20] for row in rows] == ["2024-06-21T20:00:00Z", "2024-06-21T20:15:00Z"]


def test_simulate_offers_every_story_and_overwrites_nothing(tmp_path):
    assert set(ExampleFault) == set(STORIES)
    mine = tmp_path / "station.toml"
    mine.write_text("mine")
    for occupied in (tmp_path, mine):
        with pytest.raises(InputError, match="exists already"):
            write_example(occupied, STORIES["web"])
    assert list(tmp_path.iterdir()) == [mine]
    assert mine.read_text() == "mine"


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("a 1\nb 2\nc 3", True),
        ("...\nb   2\n...", True),
        ("a ... 3", True),
        ("a 1\nc 3", False),  # a line is left out, and the page does not say so
        ("b 2\n...", False),
        ("...\nb 2", False),
        ("...\nb 4\n...", False),
        ("...\nc 3\n...\na 1\n...", False),
    ],
)
def test_shown_output_must_be_whole_and_in_order_apart_from_its_dots(shown, is_right):
    assert agrees(shown, "a 1\nb 2\nc 3\n") == is_right
