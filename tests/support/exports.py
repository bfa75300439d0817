"""Running `export` in this process, and reading what it wrote."""

import io
import json

import netCDF4
import numpy as np
import pandas as pd
import xarray
from compliance_checker.runner import CheckSuite, ComplianceChecker
from typer.testing import CliRunner

from aodstream.cli.main import app
from tests.support.daemon import toml


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def saved(folder, table, messages):
    """Write a configuration and its messages, and return them as a command's arguments."""
    (folder / "station.toml").write_text(toml(table), encoding="utf-8")
    (folder / "in.jsonl").write_text(
        "".join(json.dumps({"station": a, "source": b} | c) + "\n" for a, b, c in messages)
    )
    return "-c", folder / "station.toml", folder / "in.jsonl"


def sent_by(name, messages, station="here"):
    return [(station, name, body) for _, source, body in messages if source == "one"]


def table_of(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def attributes(path):
    with netCDF4.Dataset(path) as dataset:
        return {name: dataset.getncattr(name) for name in dataset.ncattrs()}


def assert_same_values(path, other):
    """Every variable of two netCDF files is equal, to the last bit."""
    with xarray.open_dataset(path) as ours, xarray.open_dataset(other) as theirs:
        xarray.testing.assert_equal(ours, theirs)


def assert_process_gives(path, *files):
    """`process`, with nothing but the export and the raw files, gives the export's values, flags and uncertainties."""
    table = table_of(command("process", "-c", path, *files).stdout)
    times = pd.to_datetime(table["time"].str[:-1], format="ISO8601")
    table.index = pd.MultiIndex.from_arrays([times, table["instrument"]])
    with xarray.open_dataset(path) as data:
        table = table.loc[list(zip(data.indexes["time"].round("ms"), data["instrument"].values, strict=True))]

        def named(variable):
            meanings = list(zip(variable.flag_masks, variable.flag_meanings.split(), strict=True))
            return ["|".join(name for mask, name in meanings if bits & mask) for bits in variable.values]

        words = zip(named(data["flags"]), named(data["flags_2"]), strict=True)
        assert table["flags"].tolist() == ["|".join(filter(None, each)) for each in words]
        for name in data.channel.values:
            own = data.sel(channel=name)
            assert table[f"flags_{name}"].tolist() == named(own["channel_flags"])
            for column in ("aod", "uncertainty"):
                np.testing.assert_array_equal([float(x or "nan") for x in table[f"{column}_{name}"]], own[column])


def assert_compliant(path):
    """It passes all of CF, and has what ACDD recommends highly, but for standard names that CF's table lacks."""
    CheckSuite.load_all_available_checkers()
    report = path.with_suffix(".report")
    passed, crashed = ComplianceChecker.run_checker(str(path), ["cf:1.8"], 0, "strict", output_filename=str(report))
    assert (passed, crashed) == (True, False), report.read_text()
    options = {"output_filename": str(report), "output_format": "json"}
    assert not ComplianceChecker.run_checker(str(path), ["acdd:1.3"], 0, "lenient", **options)[1]
    checks = json.loads(report.read_text())["acdd:1.3"]["high_priorities"]
    lacking = {check["name"]: check["msgs"] for check in checks if check["msgs"]}
    assert all(name.startswith("variable") and names == ["standard_name"] for name, names in lacking.items()), lacking
    assert not [name for name in lacking if '"aod"' in name or '"uncertainty"' in name]
    with xarray.open_dataset(path) as data:  # so that masking and averaging a whole data set reach them
        assert {"signal", "v0", "air_mass", "fine_aod500"} <= set(data.data_vars)
