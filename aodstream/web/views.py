"""The replies of the API's reading routes, which come from the store through a read-only connection of their own."""

import io
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from dataclasses import asdict
from datetime import date
from typing import Any

from aodstream.alerts.catalogue import KINDS
from aodstream.config.base import suggestion
from aodstream.config.settings import Config
from aodstream.engine.archive import Archive
from aodstream.formats.exports.means import MeanRow, write_means
from aodstream.formats.exports.table import CsvWriter
from aodstream.model.bodies import BODIES, SUN
from aodstream.model.errors import InputError
from aodstream.model.limits import LONGEST_NM, SHORTEST_NM
from aodstream.model.results import Results
from aodstream.model.text import brief
from aodstream.model.times import day_period, iso, period_date, period_span
from aodstream.services.clock import Clock
from aodstream.store import status
from aodstream.store.database import Database
from aodstream.store.days import Days
from aodstream.store.journal import Journal
from aodstream.store.records import ANY, Records
from aodstream.web import points, suspicion
from aodstream.web.day import reference_columns, result_columns
from aodstream.web.history import Day, mean_columns, response_columns
from aodstream.web.reference_means import ReferenceMeans
from aodstream.web.server import Query
from aodstream.web.site import identity, means_at, site_columns
from aodstream.web.writes import note_json, silence_json

DAYS_LISTED = 800  # assumed: the most days and nights that /days lists
ALERTS_LISTED = 200  # assumed: the most changes in the history of /alerts
USUAL_NM = 500  # the wavelength of a station's record, unless another is asked for
RESPONSE_FIELDS = ("response", "response_pct", "langleys")  # the fields of a summary that the means can skip


def _period(date_text: str, body: str) -> int:
    """Return the period, which is the number of a day or a night, for a date in a URL."""
    try:
        return day_period(date.fromisoformat(date_text), body)
    except ValueError:
        raise InputError(f"{brief(date_text)} is not a date like 2025-07-10") from None


def _periods_asked(query: Query, body: str) -> range:
    """Return a body's periods from the query's date `from` to its date `to`. A missing date leaves that end open."""
    first, last = _period(query.get("from", str(date.min)), body), _period(query.get("to", str(date.max)), body)
    return range(first, last + 1, 2)  # the periods of days and nights alternate


def _known_body(body: str) -> str:
    if body not in BODIES:
        raise InputError(f"body {brief(body)} is none of {', '.join(BODIES)}")
    return body


def _count(text: str) -> int:
    if not (text.isdecimal() and len(text) < 10 and int(text)):
        raise InputError(f"days {brief(text)} is not a number like 90")
    return int(text)


def _wavelength_nm(text: str) -> float:
    with suppress(ValueError):
        if SHORTEST_NM <= (nm := float(text)) <= LONGEST_NM:
            return nm
    raise InputError(f"nm {brief(text)} is not a wavelength from {SHORTEST_NM} to {LONGEST_NM}")


class StoreViews:
    """The views of the running daemon.

    The configuration and the daemon's state are given as functions, since both change while the server runs.
    """

    def __init__(
        self,
        db: Database,
        clock: Clock,
        config: Callable[[], Config],
        daemon: Callable[[], dict[str, Any]],
        trouble: Callable[[], str | None],
        archive: Callable[[Config, Database], Archive],
    ) -> None:
        self.db, self.clock, self.config, self.daemon, self.trouble = db, clock, config, daemon, trouble
        self.archive = archive
        self._reference_means: ReferenceMeans | None = None

    def _stream(self, instrument: str) -> str:
        """Return an instrument's stream, or raise an error if it is not configured."""
        self.config().instrument(instrument)
        return self.config().stream(instrument)

    def status(self) -> dict[str, Any]:
        """Return the state of the daemon and of each instrument, with any suspected change of response."""
        config = self.config()
        state = status.status(config, self.db, self.clock.now(), self.daemon())
        notes, alerts = defaultdict(list), defaultdict(list)
        for note in Records(self.db).notes().values():
            notes[note.instrument].append(note)
        for alert in state["alerts"]:
            alerts[alert["instrument"]].append(alert)
        for instrument in state["instruments"]:
            name, instrument["suspected"] = instrument["name"], []
            if instrument["state"] not in ("out of service", "waiting"):
                periods = 2 * suspicion.MOST_DAYS  # days and nights
                with closing(Days(self.db).responses(config.stream(name), periods)) as estimates:
                    instrument["suspected"] = suspicion.suspected(config, name, estimates, notes[name], alerts[name])
        return state | {"simulated": self.clock.simulated}

    def alerts(self, instrument: str | None) -> dict[str, Any]:
        """Return the firing alerts, their history and the silences, of one instrument or of all."""
        firing = status.firing_alerts(self.config(), self.db, self.clock.now())
        return {
            "firing": [alert for alert in firing if instrument in (None, alert["instrument"])],
            "history": Records(self.db).alert_history(ALERTS_LISTED, instrument),
            "silences": [
                silence_json(each)
                for each in Records(self.db).silences(self.clock.now())
                if instrument is None or each.instrument in (instrument, ANY)
            ],
            "kinds": KINDS,
        }

    def notes(self, instrument: str | None) -> list[dict[str, Any]]:
        """Return the notes of one instrument, or of all, the newest first."""
        return [
            note_json(number, note)
            for number, note in reversed(Records(self.db).notes().items())
            if instrument in (None, note.instrument)
        ]

    def days(self, instrument: str) -> list[dict[str, Any]]:
        """Return an instrument's latest days and nights, each with its summary if it has one."""
        return [
            {"date": period_date(period).isoformat(), "body": self.config().instruments[instrument].body_in(period)}
            | (asdict(summary) if summary else {})
            for period, summary in Days(self.db).summaries(self._stream(instrument), DAYS_LISTED)
        ]

    def instrument(self, name: str) -> dict[str, Any]:
        """Return an instrument's channels, calibrations and limits, and the first and last dates of its data."""
        instrument, periods = self.config().instrument(name), Days(self.db).periods(self._stream(name))
        by_body: dict[str, list[int]] = {}
        for period in periods:
            by_body.setdefault(instrument.body_in(period), []).append(period)
        return {
            "name": name,
            "body": instrument.body,
            **identity(instrument),
            "timezone": self._timezone(name),
            "bodies": {
                body: {
                    "by_night": BODIES[body].by_night,
                    "first": period_date(its_periods[0]),
                    "last": period_date(its_periods[-1]),
                }
                for body, its_periods in by_body.items()
            },
            "wavelength_nm": {each: instrument.channels[each].wavelength_nm for each in instrument.aerosol_channels},
            "calibrations": [
                {"time": iso(block.time.timestamp()), "channels": list(block.v0)} for block in instrument.calibrations
            ],
            "drift_limit_pct": instrument.drift_limit_pct,
            "obstruction_limit_pct": 100 * instrument.obstruction_limit,
        }

    def _timezone(self, instrument: str) -> str | None:
        """Return the station's zone, or else that of the instrument's stamps. UTC says nothing of where they are."""
        zones = self.config().station_of(instrument).timezone, self.config().instruments[instrument].timezone
        return next((zone for zone in zones if zone != "UTC"), None)

    def _body(self, instrument: str, query: Query) -> str:
        return _known_body(query.get("body", self.config().instrument(instrument).body))

    def _history(self, instrument: str, query: Query, without: Collection[str]) -> list[Day]:
        """Return the summaries of the query's `body` and dates, without the fields that the caller does not need."""
        body = self._body(instrument, query)
        asked = _periods_asked(query, body)
        if self.config().instrument(instrument).body_in(asked.start) != body:
            return []
        summaries = Days(self.db).summaries_in(self._stream(instrument), asked, without)
        return [Day(period_date(period).isoformat(), summary) for period, summary in summaries.items()]

    def means(self, instrument: str, query: Query) -> dict[str, Any]:
        """Return an instrument's daily means and counts, for the query's `body` and dates."""
        return mean_columns(self._history(instrument, query, without=RESPONSE_FIELDS))

    def means_csv(self, instrument: str, query: Query) -> str:
        """Return the daily means as the CSV that `export --every day` writes."""
        settings, body, out = self.config().instrument(instrument), self._body(instrument, query), io.StringIO()
        days = self._history(instrument, query, without=RESPONSE_FIELDS)
        rows = (MeanRow(day.date, settings.station, instrument, body, day.summary.means) for day in days)
        write_means(out, rows, settings.aerosol_channels)
        return out.getvalue()

    def response(self, instrument: str, query: Query) -> dict[str, Any]:
        """Return an instrument's changes of response by day, for the query's `body` and dates."""
        return response_columns(self._history(instrument, query, without=["means"]))

    def _periods(self, instrument: str, body: str) -> list[int]:
        """Return the stored periods in which an instrument observed this body."""
        body_in = self.config().instrument(instrument).body_in
        return [period for period in Days(self.db).periods(self._stream(instrument)) if body_in(period) == body]

    def points(self, instrument: str, query: Query) -> dict[str, Any]:
        """Return the observations of the days asked for, up to the latest MOST_DAYS. Dense days are thinned."""
        body, stream = self._body(instrument, query), self._stream(instrument)
        asked = _periods_asked(query, body)
        stored = [period for period in self._periods(instrument, body) if period in asked]
        given = stored[-points.MOST_DAYS :]
        days = (results for period in given if (results := Days(self.db).results(stream, period)))
        columns = points.point_columns(days, len(given), self.config().instruments[instrument].aerosol_channels)
        return {"days": len(given), "days_left_out": len(stored) - len(given), **columns}

    def site(self, station: str, query: Query) -> dict[str, Any]:
        """Return a station's daily means at the query's wavelength `nm`. `days` counts back from its last day."""
        config, days = self.config(), Days(self.db)
        if station not in config.stations:
            raise InputError(f"unknown station {brief(station)}{suggestion(station, config.stations)}")
        body, nm = _known_body(query.get("body", SUN)), _wavelength_nm(query.get("nm", str(USUAL_NM)))
        stored = {name: its_days for name in config.heads_of(station) if (its_days := self._periods(name, body))}
        asked = _periods_asked(query, body)
        first = max(asked.start, min((its_days[0] for its_days in stored.values()), default=asked.stop))
        last = min(asked.stop - 1, max((its_days[-1] for its_days in stored.values()), default=asked.start))
        if "days" in query:
            first = max(first, last - 2 * (_count(query["days"]) - 1))
        periods = range(first, last + 1, 2)
        summaries = {name: days.summaries_in(config.stream(name), periods, RESPONSE_FIELDS) for name in stored}
        heads = {name: means_at(config.instruments[name], its_days, nm) for name, its_days in summaries.items()}
        if self._reference_means is None or self._reference_means.config is not config:
            self._reference_means = ReferenceMeans(config, self.archive(config, self.db), Journal(self.db))
        reference, complete = self._reference_means.of(station, nm, periods if body == SUN else ())
        about = {"station": station, "body": body, "wavelength_nm": nm, "reference_complete": complete}
        return about | site_columns(config, station, heads, reference)

    def _results(self, instrument: str, date_text: str, body: str) -> tuple[int, Results]:
        """Return the period and the results of an ISO date, or of "latest". Raise InputError if there are none."""
        period = max(self._periods(instrument, body), default=0) if date_text == "latest" else _period(date_text, body)
        results = Days(self.db).results(self._stream(instrument), period)
        if results is None or results.body != body:  # the Moon and the stars share the nights
            raise InputError(f"{instrument} has no results for that day")
        return period, results

    def day(self, instrument: str, date_text: str, query: Query) -> dict[str, Any]:
        """Return one day's or night's results, with the reference and the dates of the stored days on either side."""
        config, body = self.config(), self._body(instrument, query)
        period, results = self._results(instrument, date_text, body)
        span = period_span(period, config.station_of(instrument).longitude)
        references = self.archive(config, self.db).references(results.station, *span)
        periods = self._periods(instrument, body)
        return {
            "instrument": instrument,
            "date": period_date(period),
            "body": body,
            "earlier": max((period_date(each) for each in periods if each < period), default=None),
            "later": min((period_date(each) for each in periods if each > period), default=None),
            "reference": reference_columns(references, results),
            **result_columns(results),
        }

    def day_csv(self, instrument: str, date_text: str, query: Query) -> str:
        """Return one day's or night's results as the CSV that `export` writes."""
        _, results = self._results(instrument, date_text, self._body(instrument, query))
        settings, out = self.config().instrument(instrument), io.StringIO()
        if results.channels != settings.aerosol_channels:
            raise InputError(f"the channels of {instrument} have changed, and that day is still to be computed again")
        out.write(CsvWriter.of(out, [settings]).text([results]))
        return out.getvalue()
