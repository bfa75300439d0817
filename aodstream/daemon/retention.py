"""Applies `retention_days` to the journal and the stored results. InfluxDB has its own retention."""

from collections.abc import Iterator

from aodstream.daemon.pipeline import Pipeline
from aodstream.model.messages import ANCILLARY, REFERENCE
from aodstream.model.times import DAY_S, period_of, period_span

STATION_MARGIN_DAYS = 12  # a gas value can serve for ten days after its time


def purge(pipeline: Pipeline) -> Iterator[None]:
    """Yields after each small step.

    Age counts from the stream's newest data as well as from now, so a clock that leaps destroys nothing.
    """
    config, journal, cuts = pipeline.config, pipeline.journal, pipeline.filing.cuts
    if config.retention_days is None:
        return
    for station, place in config.stations.items():
        names = config.instruments_at[station]
        for source in (*names, ANCILLARY, REFERENCE):
            stream = f"{station}/{source}"
            shared = source not in names or config.instruments[source].measures_ozone
            kept_s = (config.retention_days + (STATION_MARGIN_DAYS if shared else 0)) * DAY_S
            limit = min(pipeline.clock.now(), journal.latest_time(stream) or 0) - kept_s
            while (earliest := journal.earliest_time(stream)) and not any(map(pipeline.scheduler.overdue, names)):
                period = period_of(earliest, place.longitude)
                _, before = period_span(period, place.longitude)
                if before > limit:
                    break
                with pipeline.db.transaction():
                    journal.purge(stream, before)
                    pipeline.days.purge(stream, period + 1)
                    cuts.advance(stream, before)
                yield
            yield
