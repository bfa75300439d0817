"""A position that is no place on Earth is refused by its name, in whichever file."""

import pytest

from tests.support.run import read

CONFIG = {"stations": {"s": {"latitude": -30, "longitude": -70}}}
FILES = {
    "pandora": "at Here, Lat {}, Long {}, 500m a.s.l.\nColumn 1: UT date and time for center of measurement\n"
    "Column 2: Duration\nColumn 3: Ozone vertical column amount [Dobson Units]\n20251010T150000Z 32.00 301\n",
    "aeronet": "Date(dd:mm:yyyy),Time(hh:mm:ss),AOD_500nm,Site_Latitude(Degrees),Site_Longitude(Degrees)\n"
    "10:10:2025,15:00:00,0.1,{},{}\n",
    "woudc": "#CONTENT\nClass,Category\nWOUDC,TotalOzone\n#LOCATION\nLatitude,Longitude\n{},{}\n"
    "#DAILY\nDate,ColumnO3\n2025-10-10,301\n",
}


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(("latitude", "longitude", "axis"), [(330, -70, "latitude"), (-30, 650, "longitude")])
def test_a_position_a_whole_turn_away_is_not_the_stations(kind, latitude, longitude, axis, tmp_path):
    (path := tmp_path / "file.dat").write_text(FILES[kind].format(-30, -70))
    assert len(read(CONFIG, path)[0]) == 1
    path.write_text(FILES[kind].format(latitude, longitude))
    items, report = read(CONFIG, path, station="s")
    assert items == []
    assert f"position is impossible: {axis}" in "\n".join(report.lines())


def test_a_latitude_too_large_for_a_number_is_refused(tmp_path):
    (path := tmp_path / "file.dat").write_text(FILES["pandora"].format("1" * 400, -70))
    items, report = read(CONFIG, path)
    assert (items, "position is impossible: latitude" in report.lines()[0]) == ([], True)
