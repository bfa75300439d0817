"""What `init` tells a newcomer: what it found, what is left to fill in, and the commands that come next."""

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from aodstream.config.presets import PRESETS
from aodstream.config.template import SPECTRORADIOMETERS, toml_value

STATE_DIR = "/var/lib/aodstream"
BROKER_PASSWORD = "/etc/aodstream/credentials/mqtt-password"  # where deploy/broker.sh puts it
PAGE_HINT = "The page is then at http://127.0.0.1:8750/"
MOST_PATHS = 3  # assumed: a suggested command repeats up to this many of the user's paths, and else says FILE...


def _edits(facts: dict[str, Any], installed: bool) -> Iterator[str]:
    """Yield what the user must still fill in or uncomment in the new configuration."""
    if not {"latitude", "longitude"} <= facts.keys():
        yield "Set the station's latitude and longitude: every result depends on them."
    if "altitude_m" not in facts:
        yield "Set altitude_m: without a barometer, the pressure follows from it."
    if facts.get("v0"):
        yield "Set the date of its calibration."
    if installed:
        yield "Uncomment username and password under [mqtt], if deploy/broker.sh set up the broker."
    elif not os.access(STATE_DIR, os.W_OK):
        yield 'Uncomment state_dir = "state", to keep the data beside this file.'


def ready_lines(broker: str | None, *, installed: bool, for_a_logger: bool) -> dict[str, str]:
    """Return replacements for lines of the template, by the text that each replaces.

    They set the broker's address. In a configuration that has only a station and waits for a logger, they also switch
    on the login or the state directory, so that `listen` and `run` work without an edit.
    """
    lines = {}
    if broker:
        host, port = (
            with_port.groups("1883") if (with_port := re.fullmatch(r"(.+):(\d+)", broker)) else (broker, "1883")
        )
        lines['host = "127.0.0.1"\nport = 1883'] = f"host = {toml_value(host.strip('[]'))}\nport = {int(port)}"
    if for_a_logger and installed and os.path.exists(BROKER_PASSWORD):
        lines['# username = "aodstream"\n# password'] = 'username = "aodstream"\npassword'
    if for_a_logger and not installed:
        lines['# state_dir = "state"'] = 'state_dir = "state"  '
    return lines


def _for_a_logger(command: str, option: str, installed: bool) -> Iterator[str]:
    yield "It has no instrument yet. With a logger that publishes to the broker:"
    if installed:
        yield "  sudo deploy/broker.sh grant STATION 'TOPIC/#'    # if deploy/broker.sh set up the broker"
    yield f"  {command} listen{option}    # and add the block that it prints to the end of the file"
    yield "  sudo systemctl enable --now aodstream" if installed else f"  {command} run{option}"
    yield PAGE_HINT


def _calibrating(model: str, command: str, option: str, files: str) -> Iterator[str]:
    arguments = f"{option} {files}".strip()
    yield "It has no calibration yet, so the page will show its signals, and no AOD. To find V0:"
    yield f"  {command} calibrate langley {arguments} --append    # from several clear, steady half-days"
    yield f"  {command} calibrate transfer {arguments} AERONET_FILE --append    # or from a reference beside it"
    if model == "cimel-ce318":
        yield f"  {command} calibrate note{option} NOTE --append    # or from AERONET's calibration note"


def first_steps(facts: dict[str, Any], config: Path, data: Sequence[Path], installed: bool) -> Iterator[str]:
    """Yield the lines that `init` prints after it has written the configuration.

    `facts` are what `init` has learnt from its options and from the files `data`. `installed` says that `config` is the
    system-wide configuration, with which the systemd service runs.
    """
    command, option = ("sudo aodstream", "") if installed else ("aodstream", f" -c {shlex.quote(str(config))}")
    if "model" not in facts:
        yield from _for_a_logger(command, option, installed)
        return
    model = facts["model"].lower()
    files = shlex.join(map(str, data)) if 0 < len(data) <= MOST_PATHS else "FILE..."
    yield from facts.get("remarks", ())
    yield f"\nIn {config}:"
    yield from (f"  {edit}" for edit in _edits(facts, installed))
    if not facts.get("exact"):
        yield "  Check the channels' wavelengths."
    yield "Then, with an MQTT broker on port 1883 (`sudo apt install mosquitto`):"
    yield f"  {command} check && sudo systemctl enable --now aodstream" if installed else f"  {command} run{option} &"
    yield f"  {command} publish{option} {files}"
    yield PAGE_HINT
    yield f"With no broker, `{command} process{option} {files}` prints the results."
    preset = PRESETS[model]
    if not (facts.get("v0") or facts.get("calibrations") or "broadband" in preset or model in SPECTRORADIOMETERS):
        yield from _calibrating(model, command, option, files)
