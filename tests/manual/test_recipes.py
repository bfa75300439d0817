"""The guide's recipes, run as they are written, with a real daemon and broker.

What needs root is run by `make test-install`: the rest of station.md, `deploy/broker.sh` and `deploy/install.sh`.
"""

import csv

import netCDF4
import numpy as np

from aodstream.config.settings import load_config
from tests.support import k7, senders
from tests.support.data import ROOT
from tests.support.terminal import Terminal, page, toml_blocks

NOTE = """Device 905 - Installed a new Intercal vs. reference 5 with time stamp [02:08:2024,10:00:00]
Preceding Intercal with time stamp [04:05:2023,09:30:00] made by the team on [05:08:2024,08:00:00] vs. reference 5
New Intercal with time stamp [02:08:2024,10:00:00] made by the team on [05:08:2024,08:10:00] vs. reference 5

Wave | V0(new) | V0(prec) | Diff   | Diff/Year
870  | 9900.0  | 10000.0  | -1.00% | -0.80%
500  | 19600.0 | 20000.0  | -2.00% | -1.60%
"""
NEEDS_ROOT = dict.fromkeys(["git pull", "sudo deploy/"], lambda _terminal: None)


def follow(terminal, text):
    """Follow a recipe, and make sure that no output that it shows goes unchecked."""
    assert terminal.follow(text) == text.count("```text") > 0


def recipe(name, heading=None):
    return page(f"docs/guide/{name}.md", heading)


def edit(terminal, old, new):
    text = terminal.config.read_text()
    assert text.count(old) == 1
    terminal.config.write_text(text.replace(old, new))


def paste_block(terminal, printed):
    """Add to the configuration all that a command printed from its first table on."""
    with terminal.config.open("a") as file:
        file.write(printed[printed.index("\n[instruments.") :])


def test_every_recipe_is_followed_here():
    followed = {"station", "alerts", "repairing", "publishing", "upgrading", "calibrating", "cimel", "heads", "loggers"}
    assert {path.stem for path in (ROOT / "docs/guide").iterdir()} == followed


def test_the_practice_station_from_its_trial_through_an_alert_and_a_repair_to_a_published_year(tmp_path, broker):
    with Terminal(tmp_path, broker, NEEDS_ROOT) as terminal:
        follow(terminal, recipe("station", "A trial by hand"))
        follow(terminal, recipe("alerts"))
        pasted = recipe("repairing").split("```sh\nsudo ")[1].split(" --plot")[0]
        assert pasted in terminal.run("sudo aodstream alerts")
        follow(terminal, recipe("repairing"))
        follow(terminal, recipe("publishing"))
        follow(terminal, recipe("upgrading").replace("/srv/backup", str(tmp_path / "backup")))
    with netCDF4.Dataset(terminal.folder / "2024.nc") as year, (terminal.folder / "again.csv").open() as file:
        published = year["aod"][:, -1].filled(np.nan)
        again = [float(row["aod_860"] or "nan") for row in csv.DictReader(file)]
    np.testing.assert_allclose(again, published, atol=1e-6)


def test_calibrating(tmp_path):
    terminal = Terminal(tmp_path)
    follow(terminal, recipe("calibrating"))
    true, found = load_config(terminal.config).instruments["photometer"].calibrations
    assert f"The true V0 at 500 nm is {true.v0['500']:,.0f}." in recipe("calibrating")
    assert found.v0["500"] == 954117


def test_a_cimels_files_and_then_a_change_of_head(tmp_path, broker):
    (tmp_path / "downloads").mkdir()
    (tmp_path / "downloads/old.K7").write_bytes(k7.download([0, 15, 30, 45]))
    (tmp_path / "note.txt").write_text(NOTE)
    editor = {"$EDITOR station.toml": lambda terminal: edit(terminal, "# state_dir", "state_dir")}
    with Terminal(tmp_path, broker, editor) as terminal:
        follow(terminal, recipe("cimel"))
        (tmp_path / "downloads/new.K7").write_bytes(k7.download([1440, 1455, 1470], serial=1072))
        before_the_edit, after_it = recipe("heads").split("Paste the whole block")
        follow(terminal, before_the_edit)
        edit(terminal, 'serial = "905"\n', f'serial = "905"\n{toml_blocks(after_it)[0]}')
        paste_block(terminal, terminal.printed)
        follow(terminal, after_it)


def test_connecting_a_logger(tmp_path, broker):
    """tests/formats/test_logger_messages.py reads the page's block for each sender."""
    broker.publish(senders.csijson(), retain=True)
    editor = {"sudoedit": lambda terminal: paste_block(terminal, terminal.printed)}
    with Terminal(tmp_path, broker, NEEDS_ROOT | editor) as terminal:
        follow(terminal, recipe("loggers"))
