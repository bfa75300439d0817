"""A Brewer through the daemon's pipeline, to InfluxDB, the exports and the page."""

import io

import netCDF4
import pandas as pd
import pytest
from playwright.sync_api import expect

from aodstream.config.services import Influx
from aodstream.services.influx import InfluxWriter
from aodstream.services.lines import result_lines
from tests.science.test_brewer import command
from tests.support.brewer import IZANA, blocks, config, group, top, wavelength_check
from tests.support.page import PATIENCE_MS, chromium, served, watched_page
from tests.support.pipeline import Rig
from tests.support.run import read

SETTINGS = config(IZANA, b185=blocks({3: (20.3, 19.9, 20.3, 20.3, 20.4)}))


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """It gets each group twice, as from a followed file. The last one's filter is uncalibrated."""
    folder = tmp_path_factory.mktemp("brewer")
    path = folder / "B01119.185"
    path.write_bytes((top() + group(700) + group(704) + group(708) + group(712, 128) + wavelength_check(1)).encode())
    items, _ = read(SETTINGS, path)
    with Rig(folder / "state", SETTINGS, now=items[-1].message.time + 600) as rig:
        rig.receive([(*item.record[:2], item.record.body | {"wavelength_steps": None}) for item in items])
        rig.work()
        rig.receive([item.record for item in items])
        rig.work(seconds=86_400)
        rig.finish()
        yield rig


async def test_influxdb_gets_its_aod_and_readings(rig, influx, database):
    writer = InfluxWriter(Influx(url=influx.url, api="v1", bucket=database))
    (day,) = rig.days("b185")
    assert await writer.write(result_lines(day)) == []
    await writer.close()
    valid = influx.query(database, "SELECT valid FROM aod WHERE channel = '306'")
    assert [row["valid"] for row in valid] == [True, True, True, False]
    rows = influx.query(database, 'SELECT "filter", wavelength_steps, remarks FROM observation')
    assert [(row["filter"], row["wavelength_steps"], row["remarks"]) for row in rows] == [(3, 1, "")] * 3 + [(2, 1, "")]


def test_the_exports_hold_its_channels(rig, tmp_path):
    def export(*options):
        return command(tmp_path, SETTINGS | {"state_dir": str(rig.folder)}, "export", *options)

    aod = rig.days("b185")[0]["aod"][:3, -1]
    assert pd.read_csv(io.StringIO(export("--every", "day")))["aod_320"].tolist() == [pytest.approx(aod.mean(), 1e-4)]
    aeronet = pd.read_csv(io.StringIO(export("--format", "aeronet")), skiprows=6)
    assert aeronet["AOD_320nm"].tolist() == pytest.approx(aod)
    export("--format", "netcdf", "--out", tmp_path / "b.nc")
    with netCDF4.Dataset(tmp_path / "b.nc") as dataset:
        assert dataset["filter"][:].tolist() == [3, 3, 3, 2]


def test_the_page_draws_its_day(rig):
    with served(rig) as url, chromium() as browser, watched_page(browser, url) as page:
        page.goto(f"{url}/#instrument=b185")
        expect(page.locator("#aod canvas")).to_be_visible(timeout=PATIENCE_MS)
        expect(page.locator("#figures")).to_contain_text("3 of 4")
        expect(page.locator("#channels")).to_contain_text("306")
