"""From faults to alerts: one alert per instrument and kind, fired once and resolved on evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from aodstream.alerts.catalogue import DAILY_KINDS, muted_by
from aodstream.alerts.wording import describe
from aodstream.model.alerts import Alert
from aodstream.model.faults import Fault

SIZE_STEP_PCT = 2  # a change of response that is worth an update
SIZE_STEP_SHARE = 0.2  # and of any other size
CLOCK_KINDS = ("silent", "delivery")  # whose times come from the wall clock, and not from stamps


def _sizes(alert: Alert) -> dict[str, float]:
    """By channel, or under the name of a size of the whole instrument."""
    whole = {key: value for key, value in alert.evidence.items() if isinstance(value, int | float)}
    return dict(alert.evidence.get("change_pct", {})) | whole


def _resized(told: Mapping[str, float | None], alert: Alert) -> bool:
    def is_news(name: str, size: float) -> bool:
        if (old := told.get(name)) is None:  # such as a channel that was dark, and now has a loss that can be measured
            return True
        return abs(size - old) > max(SIZE_STEP_PCT if name in alert.channels else 0, SIZE_STEP_SHARE * abs(old))

    return any(is_news(name, size) for name, size in _sizes(alert).items())


def resolution(alert: Alert, time: float, why: str) -> Alert:
    summary, evidence = f"{alert.summary}; {why}", alert.evidence | {"seen": f"{why[:1].upper()}{why[1:]}."}
    return replace(alert, time=time, state="resolved", summary=summary, evidence=evidence, advice="", update=False)


@dataclass
class Lifecycle:
    """The alerts of one instrument, or, without a name, of the daemon itself."""

    station: str
    instrument: str
    firing: dict[str, Alert] = field(default_factory=dict)
    told: dict[str, dict[str, float | None]] = field(default_factory=dict)  # topics so far, with their sizes
    told_until: dict[str, float] = field(default_factory=dict)
    period: int = -1  # the latest day that was assessed
    silent_at: float = 0  # when a silence was last known

    def rename(self, station: str, instrument: str) -> None:
        self.station, self.instrument = station, instrument
        for alert in self.firing.values():
            alert.station, alert.instrument = station, instrument

    def rewind(self, now: float) -> None:
        """The wall clock has been set right. What was stamped by it ahead of now must not hold up later alerts."""
        self.silent_at = min(self.silent_at, now)
        for kind in self.told_until.keys() & set(CLOCK_KINDS):
            self.told_until[kind] = min(self.told_until[kind], now)

    def forget_days_after(self, period: int, now: float) -> None:
        """Likewise for observations that a wrong clock stamped, if the latest day lies after today's `period`."""
        if self.period > period:
            self.period = period - 2
            self.told_until = {kind: min(time, now) for kind, time in self.told_until.items()}

    def set(
        self, kind: str, faults: Sequence[Fault], time: float, channels: Sequence[str] = (), ending: str = ""
    ) -> list[Alert]:
        """Make the alert of this kind say `faults`. Returns the news, if there is any.

        While it fires, only a channel or cause that it has not had yet is news, or a new size. So a
        fault that comes and goes in one channel makes no chatter.
        """
        old = self.firing.get(kind)
        time = float(max(time, self.told_until.get(kind, time)))
        if faults:
            fields = describe(faults, channels)._asdict()
            alert = Alert(time, self.station, self.instrument, kind, "firing", **fields, update=old is not None)
            told = self.told.get(kind, {}) if old else {}
            if old and alert.topics <= told.keys() and not _resized(told, alert):
                self.firing[kind] = replace(alert, time=old.time, update=old.update)
                self._mute()
                return []
            self.firing[kind] = alert
            self.told[kind] = dict.fromkeys(alert.topics) | told | _sizes(alert)
        elif old:
            alert = resolution(self.firing.pop(kind), time, ending)
        else:
            return []
        self.told_until[kind] = time
        self._mute()
        return [self.firing.get(kind, alert)]

    def _mute(self) -> None:
        for kind, alert in self.firing.items():
            if (cause := muted_by(alert, self.firing)) != alert.muted_by:
                self.firing[kind] = replace(alert, muted_by=cause)

    def follow(
        self, faults: Sequence[Fault], channels: Sequence[str], start: float, end: float, closed: bool
    ) -> list[Alert]:
        """Catch up with a day's faults, as often as the day is assessed. Its observations run from `start` to `end`."""
        news = []

        def holding(kind: str, time: float) -> list[Fault]:
            return [f for f in faults if f.kind == kind and f.known <= time < (f.ended or float("inf"))]

        events = {(fault.known, fault.kind): "" for fault in faults}
        events |= {(fault.ended, fault.kind): fault.ending for fault in faults if fault.ended is not None}
        for (time, kind), ending in sorted(
            events.items(), key=lambda each: (each[0][0], DAILY_KINDS.index(each[0][1]))
        ):
            if time > self.told_until.get(kind, -1):
                news += self.set(kind, holding(kind, time), time, channels, ending)
        for kind in (each for each in DAILY_KINDS if each in self.firing or any(f.kind == each for f in faults)):
            still = [fault for fault in faults if fault.kind == kind and fault.ended is None]
            endings = [fault.ending for fault in faults if fault.kind == kind and fault.ended is not None]
            # While the day is open, an alert that it raised and no longer supports may yet be borne out.
            if still or endings or closed or self.firing[kind].since < start:
                why = endings[-1] if endings else "judged again, the data show no fault"
                news += self.set(kind, still, end, channels, why)
        return news
