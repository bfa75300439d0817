"""A star photometer through the daemon's pipeline, and into InfluxDB."""

import random

import numpy as np
import pytest

from aodstream.config.services import Influx
from aodstream.model.flags import ChannelFlag, Flag
from aodstream.model.results import merge
from aodstream.services.influx import InfluxWriter
from aodstream.services.lines import result_lines
from aodstream.store.codec import unpack
from tests.support import polar
from tests.support.pipeline import Rig
from tests.support.run import run

TABLE = polar.config(star_method="two-star", silent_after_h=0)
REVIEW_S = 301


@pytest.fixture(scope="module")
def evening():
    """Three hours with passing cloud, all of one night."""
    return polar.Nights(["cumulus"], seed=2).messages[150:186]


def stored(rig):
    return merge(rig.days("telescope"))


def assert_same(ours, theirs):
    for name in ("time", "star", "aod", "uncertainty", "flags", "channel_flags"):
        np.testing.assert_array_equal(ours[name], theirs[name], name)


def test_a_first_star_is_revised_as_soon_as_its_partner_arrives(tmp_path):
    high, low = polar.Nights(["clear"]).messages[:2]
    with Rig(tmp_path, TABLE, now=low[2]["time"]) as rig:
        rig.receive([high])
        rig.work()
        assert (stored(rig).channel_flags == ChannelFlag.NO_STAR_PAIR).all()
        rig.receive([low])
        rig.work()
        assert stored(rig).valid.all()
        assert stored(rig)["aod"][0] == pytest.approx(stored(rig)["aod"][1], abs=2e-6)


def test_the_order_of_arrival_changes_neither_the_open_night_nor_the_settled_one(tmp_path, evening):
    open_nights, settled = [], run(TABLE, evening).results()
    for number, order in enumerate([evening, random.Random(1).sample(evening, len(evening))]):
        with Rig(tmp_path / str(number), TABLE, now=evening[-1][2]["time"]) as rig:
            for message in order:
                rig.receive([message])
                rig.work()
            rig.work(seconds=REVIEW_S)
            open_nights.append(stored(rig))
            rig.work(seconds=2 * polar.DAY_S)
            rig.finish()
            assert stored(rig).settled
            assert_same(stored(rig), settled)
    assert not open_nights[0].settled
    assert_same(*open_nights)
    np.testing.assert_array_equal(open_nights[0]["aod"], settled["aod"])
    assert 0 < settled.clear.sum() < len(settled)


@pytest.mark.parametrize("step", [1, -1])
async def test_two_stars_with_one_stamp_both_reach_influxdb(tmp_path, influx, database, step):
    (*address, high), (*_, low) = polar.Nights(["clear"]).messages[:2]
    settings = {"url": influx.url, "api": "v1", "bucket": database}
    with Rig(tmp_path, TABLE | {"influxdb": settings}, now=high["time"]) as rig:
        for body in [high, low | {"time": high["time"]}][::step]:
            rig.receive([(*address, body)])
            rig.work()
        assert stored(rig).valid.all()
        rig.work(seconds=REVIEW_S)
        queued = [unpack(row) for (row,) in rig.db.rows("SELECT data FROM outbox WHERE is_table ORDER BY id")]
    assert not any((part.flags & Flag.WITHDRAWN).any() for part in queued)
    writer = InfluxWriter(Influx(**settings))
    for part in queued:
        assert await writer.write(result_lines(part)) == []
    await writer.close()
    rows = influx.query(database, "SELECT star, body, clear FROM observation")
    assert [(row["star"], row["body"], row["clear"]) for row in rows] == [
        (star, "star", True) for star in sorted([high["star"], low["star"]])
    ]
