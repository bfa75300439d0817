"""Every output names the detectors' flags, and none shows the column that keeps the uncertainty as it was."""

import io
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from aodstream.batch.api import csv_writer, write_days
from aodstream.batch.pool import Workers
from aodstream.engine.summary import summarise
from aodstream.formats.exports import aeronet, netcdf
from aodstream.model.flags import DIAGNOSED, ChannelFlag, names
from aodstream.model.results import OWN_UNCERTAINTY
from aodstream.services.lines import result_lines
from aodstream.web.day import result_columns
from tests.support import sky
from tests.support.run import as_config, run

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def results():
    """The first observation has drifted, and all have an added uncertainty."""
    plain = run(sky.config(), sky.observations(range(10))).results()
    flags = plain.channel_flags.copy()
    flags[0] = ChannelFlag.DRIFTED
    own = {OWN_UNCERTAINTY: plain["uncertainty"]}
    return plain.having(channel_flags=flags, uncertainty=np.full(flags.shape, 0.0625), **own)


def test_netcdf_has_the_flag_and_the_whole_uncertainty(results, tmp_path):
    assert netcdf.write(tmp_path / "out.nc", [results]) == 10
    with netCDF4.Dataset(tmp_path / "out.nc") as dataset:
        flags = dataset["channel_flags"]
        assert flags[0, 0] == flags.flag_masks[flags.flag_meanings.split().index("drifted")]
        assert (dataset["uncertainty"][:] == 0.0625).all()
        assert OWN_UNCERTAINTY not in dataset.variables


def test_csv_influxdb_and_the_api_have_them_too(results):
    write_days(csv_writer(table := io.StringIO(), as_config(sky.config()), ["one"]), [[results]], Workers())
    for text in (table.getvalue(), "\n".join(result_lines(results)), repr(result_columns(results))):
        assert ("drifted" in text, "0.0625" in text, OWN_UNCERTAINTY in text) == (True, True, False)


def test_a_drifted_observation_counts_as_faulty_and_is_not_in_aeronets_layout(results):
    assert summarise(results).faulty == 1
    assert aeronet.write(io.StringIO(), [results], results.wavelength_nm) == 9


def test_the_page_names_the_flags():
    page = (ROOT / "aodstream/web/static/day.js").read_text()
    assert [name for name in names(ChannelFlag, DIAGNOSED).split("|") if name not in page] == []
