import json

import pytest

from aodstream.daemon.archive import JournalArchive
from aodstream.feeds.polled.poller import Poller
from aodstream.model.series import reference_spectra
from aodstream.services.clock import Clock
from aodstream.store.feeds import feed_states
from tests.feeds.outside import Outside
from tests.support import sky
from tests.support.pipeline import Rig


class Station(Rig):
    """The pipeline and a poller, on the test's clock, with a station that has no fallbacks."""

    def __init__(self, folder):
        place = {"latitude": 40, "longitude": 0}
        super().__init__(folder, sky.config() | {"state_dir": folder, "stations": {"here": place}}, sky.NOON + 86400)
        self.place, self.outside = place, Outside(lambda: self.now)

    def restart(self):
        super().restart()
        self.poller = Poller(self.db, Clock(lambda: self.now, lambda: self.steady), lambda: None)
        self.poller.adopt(self.config)

    def use(self, *names, **settings):
        self.place["feeds"] = self.outside.feeds(*names, **settings)
        self.restart()

    async def poll(self, after_s=3600):
        """Every feed, due or not. Returns the bodies that were journalled."""
        self.work(seconds=after_s)
        last = self.db.value("SELECT coalesce(max(id), 0) FROM journal")
        for feed in self.poller.feeds:
            await self.poller.poll(feed)
        self.finish()
        assert not self.db.rows("SELECT reason FROM quarantine")
        return [json.loads(entry.payload) for entry in self.pipeline.journal.after(last, 100_000)]

    @property
    def state(self):
        return next(feed_states(self.config, self.db))

    def series(self, quantity):
        """The values that stand, by time."""
        found = JournalArchive(self.config, self.db).ancillary("here", 0, 4e9)
        return dict(zip(*found[quantity], strict=True)) if quantity in found else {}

    def reference(self):
        """At 500 nm, by time."""
        spectra = reference_spectra(JournalArchive(self.config, self.db).references("here", 0, 4e9))
        return dict(zip(spectra.time, spectra.aod[:, abs(spectra.wavelength_nm - 500).argmin()], strict=True))


@pytest.fixture
def station(tmp_path):
    with Station(tmp_path / "state") as station, station.outside:
        yield station


@pytest.fixture
def outside(station):
    return station.outside
