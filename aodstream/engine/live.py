"""The live verdict, from a bounded window of each instrument's latest observations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from aodstream.engine.evaluate import Photometer, evaluate, with_faults
from aodstream.health.memory import Fault
from aodstream.model.messages import Ancillary, Note, Observation
from aodstream.model.results import Results
from aodstream.model.series import Series, ancillary_series
from aodstream.retrieval.scans import distinct

WINDOW_S = 1800
WINDOW_SIZE = 24
REVISED = 6  # so many of the window's latest rows have enough context to be judged again
RECENT_ANCILLARY = 256  # values of each quantity


@dataclass
class Window:
    """Of one day or night."""

    observations: list[Observation] = field(default_factory=list)
    told: dict[float, bytes] = field(default_factory=dict)  # the flags that each went out with

    def advance(
        self,
        photometer: Photometer,
        new: Sequence[Observation],
        ancillary: Mapping[str, Series],
        notes: Sequence[Note],
        faults: Sequence[Fault],
    ) -> Results:
        """Results for the new observations, and for the earlier ones whose flags they change."""
        earlier = self.observations
        everything = distinct([*earlier, *new])
        results = with_faults(evaluate(photometer, everything, ancillary, notes, settled=False), faults)
        fresh = {observation.time for observation in new}
        open_to_revision = {observation.time for observation in earlier[-REVISED:]}
        verdicts = np.column_stack([results.flags, results.channel_flags])
        rows = []
        for row, time in enumerate(results.time.tolist()):
            if time in fresh or time in open_to_revision:
                verdict = verdicts[row].tobytes()
                if time in fresh or self.told.get(time) != verdict:
                    rows.append(row)
                    self.told[time] = verdict
        latest = everything[-1].time
        recent = [observation for observation in everything[-WINDOW_SIZE:] if observation.time >= latest - WINDOW_S]
        self.observations = recent if len(recent) > 2 else everything[-3:]
        self.told = {each.time: self.told[each.time] for each in self.observations if each.time in self.told}
        return results.rows(np.array(rows))


@dataclass
class RecentAncillary:
    """A station's most recently received values of each quantity."""

    messages: dict[str, list[Ancillary]] = field(default_factory=dict)
    _series: dict[str, Series] = field(default_factory=dict)

    def add(self, messages: Iterable[Ancillary]) -> None:
        for message in messages:
            for name, value in message.values.items():
                kept = self.messages.setdefault(name, [])
                kept.append(Ancillary(message.time, {name: value}))
                del kept[:-RECENT_ANCILLARY]
                self._series.pop(name, None)

    @property
    def series(self) -> dict[str, Series]:
        for name in self.messages.keys() - self._series.keys():
            self._series |= ancillary_series(self.messages[name])
        return self._series
