"""The real data. They are not part of the project: see docs/method/validation.md for where each file comes from."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
AMES = "ames/NASA_Ames_905_raw_and_aod.csv"


def real(name=""):
    folder = Path(os.environ.get("AODSTREAM_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / name).exists():
        pytest.skip(f"the real data are absent: set AODSTREAM_DATA to the folder that holds {name}")
    return folder / name
