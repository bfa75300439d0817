"""What the HTTP server shows, through a read-only connection of its own."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import date
from typing import Any

import numpy as np

from aodstream.config.settings import Config
from aodstream.model.bodies import BODIES
from aodstream.model.errors import InputError
from aodstream.model.flags import ChannelFlag, names
from aodstream.model.results import OBSERVATION_VARIABLES
from aodstream.model.text import brief
from aodstream.model.times import day_period, iso, period_date
from aodstream.services.clock import Clock
from aodstream.store import status
from aodstream.store.database import Database
from aodstream.store.days import Days
from aodstream.store.records import Records

DAYS_LISTED = 800
ALERTS_LISTED = 200


class StoreViews:
    def __init__(
        self,
        db: Database,
        clock: Clock,
        config: Callable[[], Config],
        daemon: Callable[[], dict[str, Any]],
        trouble: Callable[[], str | None],
    ) -> None:
        self.db, self.clock, self.config, self.daemon, self.trouble = db, clock, config, daemon, trouble

    def _stream(self, instrument: str) -> str:
        self.config().instrument(instrument)
        return self.config().stream(instrument)

    def status(self) -> dict[str, Any]:
        return status.status(self.config(), self.db, self.clock.now(), self.daemon()) | {
            "simulated": self.clock.simulated
        }

    def alerts(self, instrument: str | None) -> dict[str, Any]:
        firing = status.firing_alerts(self.config(), self.db, self.clock.now())
        return {
            "firing": [alert for alert in firing if instrument in (None, alert["instrument"])],
            "history": Records(self.db).alert_history(ALERTS_LISTED, instrument),
        }

    def notes(self, instrument: str | None) -> list[dict[str, Any]]:
        return [
            note._asdict() | {"number": number, "start": iso(note.start), "end": iso(note.end)}
            for number, note in reversed(Records(self.db).notes().items())
            if instrument in (None, note.instrument)
        ]

    def days(self, instrument: str) -> list[dict[str, Any]]:
        return [
            {"date": period_date(period).isoformat(), "body": self.config().instruments[instrument].body_in(period)}
            | (asdict(summary) if summary else {})
            for period, summary in Days(self.db).summaries(self._stream(instrument), DAYS_LISTED)
        ]

    def day(self, instrument: str, date_text: str, body: str) -> dict[str, Any]:
        days, stream = Days(self.db), self._stream(instrument)
        if body not in BODIES:
            raise InputError(f"body {brief(body)} is none of {', '.join(BODIES)}")
        if date_text == "latest":
            body_in = self.config().instruments[instrument].body_in
            period = max((each for each in days.periods(stream) if body_in(each) == body), default=0)
        else:
            try:
                period = day_period(date.fromisoformat(date_text), body)
            except ValueError:
                raise InputError(f"{brief(date_text)} is neither a date like 2025-07-10 nor 'latest'") from None
        results = days.results(stream, period)
        if results is None:
            raise InputError(f"{instrument} has no results for that day")
        channels = {
            name: {
                "wavelength_nm": results.wavelength_nm[column],
                "aod": np.ascontiguousarray(results["aod"][:, column]),
                "uncertainty": np.ascontiguousarray(results["uncertainty"][:, column]),
                "flags": [names(ChannelFlag, bits) for bits in results.channel_flags[:, column].tolist()],
            }
            for column, name in enumerate(results.channels)
        }
        return {
            "instrument": instrument,
            "date": period_date(period).isoformat(),
            "body": body,
            "settled": results.settled,
            "time": results.time,
            "clear": results.clear,
            "channels": channels,
            **{variable.name: results[variable.name] for variable in OBSERVATION_VARIABLES},
            **results.texts(),
        }
