"""Live results, which come at once from a short window of each instrument's latest observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from aodstream.engine.archive import Inputs
from aodstream.engine.evaluate import Photometer, evaluate
from aodstream.engine.judging import judged
from aodstream.model.messages import Ancillary, Note, Observation
from aodstream.model.results import Results
from aodstream.model.series import Series, ancillary_series, joined
from aodstream.model.verdict import Verdict
from aodstream.retrieval.scans import distinct

# All of these are assumed.
WINDOW_S, WINDOW_SIZE = 1800, 24  # the window holds at most so many seconds and observations
REVISED = 6  # so many of its latest observations have enough context to be screened again
RECENT_ANCILLARY = 256


@dataclass
class Window:
    """An instrument's latest observations of one day or night, which the rolling cloud tests need."""

    observations: list[Observation] = field(default_factory=list)
    told: dict[float, bytes] = field(default_factory=dict)  # by time: the flags with which the latest results were sent

    def advance(
        self,
        photometer: Photometer,
        new: Sequence[Observation],
        ancillary: Mapping[str, Series],
        notes: Sequence[Note],
        verdict: Verdict,
    ) -> Results:
        """Add observations. Return their results, and those of earlier ones whose flags have now changed."""
        earlier = self.observations
        everything = distinct([*earlier, *new])
        results = evaluate(photometer, everything, Inputs(ancillary, notes=notes), settled=False)
        results = judged(results, verdict, notes)
        flags = np.column_stack([results.flags, results.channel_flags])
        row_of = {time: row for row, time in enumerate(results.time.tolist())}
        answered = {each.time for each in earlier} - {each.time for each in new}
        open_to_revision = (each.time for each in earlier[-REVISED:])
        answered -= {time for time in open_to_revision if self.told.get(time) != flags[row_of[time]].tobytes()}
        latest = everything[-1].time
        recent = [observation for observation in everything[-WINDOW_SIZE:] if observation.time >= latest - WINDOW_S]
        self.observations = recent if len(recent) > 2 else everything[-3:]
        self.told = {each.time: flags[row_of[each.time]].tobytes() for each in self.observations[-REVISED:]}
        rows = [row for time, row in row_of.items() if time not in answered]
        return results.rows(np.array(rows)) if answered else results


class RecentAncillary:
    """A station's newest ancillary values, at most `RECENT_ANCILLARY` of each quantity."""

    def __init__(self, series: Mapping[str, Series]) -> None:
        self._new: list[Ancillary] = []
        self._keep(series)

    def _keep(self, series: Mapping[str, Series]) -> None:
        self._series = {name: Series(*np.array(each)[:, -RECENT_ANCILLARY:].copy()) for name, each in series.items()}

    def add(self, message: Ancillary) -> None:
        """Add a message's values."""
        self._new.append(message)
        if len(self._new) > RECENT_ANCILLARY:
            self.series()

    def series(self) -> dict[str, Series]:
        """Return the values by quantity, in time order."""
        if self._new:
            self._keep(joined([self._series, ancillary_series(self._new)]))
            self._new.clear()
        return self._series
