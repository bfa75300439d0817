"""What `init` tells a newcomer: what it found, what is left to fill in, and the commands that come next."""

import os
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from aodstream.config.presets import PRESETS
from aodstream.config.template import SPECTRORADIOMETERS

STATE_DIR = "/var/lib/aodstream"
MOST_PATHS = 3  # that a command repeats


def _edits(known: dict[str, Any], installed: bool) -> Iterator[str]:
    if not {"latitude", "longitude"} <= known.keys():
        yield "Set the station's latitude and longitude: every result depends on them."
    if "altitude_m" not in known:
        yield "Set altitude_m: without a barometer, the pressure follows from it."
    if known.get("v0"):
        yield "Set the date of its calibration."
    if installed:
        yield "Uncomment username and password under [mqtt], if deploy/broker.sh set up the broker."
    elif not os.access(STATE_DIR, os.W_OK):
        yield 'Uncomment state_dir = "state", to keep the data beside this file.'


def _calibrating(model: str, command: str, option: str, files: str) -> Iterator[str]:
    arguments = f"{option} {files}".strip()
    yield "It has no calibration yet, so the page will show its signals, and no AOD. To find V0:"
    yield f"  {command} calibrate langley {arguments} --append    # from several clear, steady half-days"
    yield f"  {command} calibrate transfer {arguments} AERONET_FILE --append    # or from a reference beside it"
    if model == "cimel-ce318":
        yield f"  {command} calibrate note{option} NOTE --append    # or from AERONET's calibration note"


def first_steps(known: dict[str, Any], config: Path, data: Sequence[Path], installed: bool) -> Iterator[str]:
    """`installed` says that `config` is the system's, which a service runs with."""
    model = known["model"].lower()
    command, option = ("sudo aodstream", "") if installed else ("aodstream", f" -c {shlex.quote(str(config))}")
    files = shlex.join(map(str, data)) if 0 < len(data) <= MOST_PATHS else "FILE..."
    yield from known.get("remarks", ())
    yield f"\nIn {config}:"
    yield from (f"  {edit}" for edit in _edits(known, installed))
    if not known.get("exact"):
        yield "  Check the channels' wavelengths."
    yield "Then, with an MQTT broker on port 1883 (`sudo apt install mosquitto`):"
    yield f"  {command} check && sudo systemctl enable --now aodstream" if installed else f"  {command} run{option} &"
    yield f"  {command} publish{option} {files}"
    yield "The page is then at http://127.0.0.1:8750/"
    yield f"With no broker, `{command} process{option} {files}` prints the results."
    preset = PRESETS[model]
    if not (known.get("v0") or known.get("calibrations") or "broadband" in preset or model in SPECTRORADIOMETERS):
        yield from _calibrating(model, command, option, files)
