"""Finds out whether the daemon's stored results were made with the configuration and the notes that are at hand."""

from collections.abc import Iterator, Mapping

from aodstream.daemon.fingerprints import Fingerprints, of_witnesses
from aodstream.engine.engine import HINDSIGHT_PERIODS, Engine
from aodstream.formats.exports.configuration import instruments_behind
from aodstream.model.times import DAY_S, period_date, periods_between
from aodstream.store.cuts import Cuts
from aodstream.store.database import Database
from aodstream.store.days import FIRST, LAST, Days
from aodstream.store.migrations import FORMAT_VERSION
from aodstream.store.records import Records
from aodstream.store.rereading import Rereading
from aodstream.version import __version__

# Later data can change a value for this long. Two periods make a day, and two more days allow for the length of the
# value's own day and of the last day that judges it.
HINDSIGHT_S = (HINDSIGHT_PERIODS / 2 + 2) * DAY_S
_CATCH_UP = "Let the daemon catch up, or run `aodstream reprocess`, and export again"


def _waiting_days(db: Database, stream: str, last: int) -> int:
    """Count the days up to the period `last` that wait to be computed again.

    The newest days, which have never been settled, are merely open and do not count.
    """
    days = Days(db)
    due = [period for its_stream, period, _ in days.pending() if its_stream == stream and period <= last]
    done = days.latest_done(stream) or FIRST
    return sum(period < done or days.column(stream, period, "fingerprint") is not None for period in due)


def _reasons(engine: Engine, db: Database, stretches: Mapping[str, tuple[float, float]]) -> Iterator[str]:
    """Yield each reason why the stored results may differ from what the present settings and notes would give."""
    config, fingerprints = engine.config, Fingerprints(engine)
    behind = {name: config.stream(name) for name in instruments_behind(config, stretches)}
    horizon = max(end for _, end in stretches.values()) + HINDSIGHT_S

    if not db.get("derived_by", "").startswith(f"aodstream {__version__}, format {FORMAT_VERSION},"):
        yield "another version of aodstream computed them. Restart the daemon, let it catch up, and export again"

    loaded, wanted = db.get("fingerprints", {}), fingerprints.of_streams() | of_witnesses(config)
    for name, stream in behind.items():
        keys = [stream, f"{stream}/witnesses"] if name in stretches else [stream]
        if any(loaded.get(key) != wanted[key] for key in keys):
            yield (
                f"the daemon has not loaded the present settings of {name}, its station or its neighbours. "
                "Reload it, or run `aodstream reprocess`, and export again"
            )

    requested = (each for _, request in Records(db).open_requests() for each in request.stretches.items())
    for name, (start, _) in requested:
        if name in behind and start < horizon:
            yield f"the daemon has yet to act on a note or a `reprocess` for {name}. {_CATCH_UP}"

    streams = {stream for name in behind for stream in (behind[name], *config.streams_behind(name))}
    for stream in sorted(Rereading(db).streams & streams):
        yield f"the messages of {stream} are still being read again with new settings. {_CATCH_UP}"

    for name, stream in behind.items():
        if count := _waiting_days(db, stream, periods_between(0, horizon, config.station_of(name).longitude)[-1]):
            yield f"{count} of the days and nights of {name} still wait to be computed again. {_CATCH_UP}"

    cuts = Cuts(config, db)
    for name, stretch in stretches.items():
        for period, fingerprint in Days(db).fingerprints(behind[name], FIRST, LAST):
            start, end = engine.span(name, period)
            is_frozen = cuts.is_past(name, period) and start < stretch[1] and end > stretch[0]
            if is_frozen and fingerprint != fingerprints.of_day(name, period):
                yield (
                    f"{name} keeps its results of {period_date(period)} from earlier settings, since retention_days "
                    "has removed what they rest on. Export a later period, or from the files"
                )


def staleness(engine: Engine, db: Database, stretches: Mapping[str, tuple[float, float]]) -> str:
    """Return a warning, with its remedy, if the present settings and logbook may not have made the stored results.

    The text is empty if they did make them. Settings that bear on none of these instruments may differ, and so may
    `credit`.
    """
    reason = next(_reasons(engine, db, stretches), None)
    return f"The present configuration and logbook may not have made these values: {reason}." if reason else ""
