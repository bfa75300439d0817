"""The wording of an alert: what was seen, the likely causes, what to check first, and how it ends."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from aodstream.alerts.catalogue import RANK, cause_of, muted_by
from aodstream.model.alerts import Alert, FaultReport
from aodstream.model.faults import BEFORE_ONSET, CHANGE_PCT, INSTRUMENT, Fault
from aodstream.model.times import DAY_S, iso, spoken

# Assumed: the suggested `calibrate track --from` lies this long before the onset, since a slow loss is dated late.
LEAD_S = 14 * DAY_S


def _each_once(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, texts)))


def by_cause(faults: Iterable[Fault]) -> list[list[Fault]]:
    """Group faults by their cause, in the catalogue's order."""
    groups = defaultdict(list)
    for fault in faults:
        groups[fault.kind, fault.cause].append(fault)
    return [groups[key] for key in sorted(groups, key=RANK.__getitem__)]


def _summary(same_cause: Sequence[Fault]) -> str:
    """Fill in the cause's `summary` template for faults that have one cause."""
    size = same_cause[0].size or 0
    return cause_of(same_cause[0]).summary.format(
        since=spoken(min(fault.since for fault in same_cause)),
        channels=", ".join(_each_once(fault.channel for fault in same_cause)),
        sizes=", ".join(f"{fault.channel} {fault.size or 0:+.1f} %" for fault in same_cause),
        size=size,
        fast_or_slow=f"{abs(size):.0f} s {'fast' if size > 0 else 'slow'}",
    )


def _seen(same_cause: Sequence[Fault]) -> str:
    """Join the faults' evidence into sentences, and say if they come and go or are absent now."""
    sentences = _each_once(fault.seen for fault in same_cause)
    if any(fault.breaks for fault in same_cause):
        present = [fault.began for fault in same_cause if fault.breaks and not fault.paused]
        sentences.append(
            f"It comes and goes, and has been back since {spoken(max(present))}" if present else "It comes and goes"
        )
    if all(fault.paused for fault in same_cause):
        sentences.append(
            f"It has been absent since {spoken(max(fault.until or 0 for fault in same_cause))}, and may return"
        )
    return " ".join(f"{sentence}." for sentence in sentences)


def _advice(same_cause: Sequence[Fault]) -> str:
    """Return the cause's general advice, followed by any that is particular to these faults."""
    cause = cause_of(same_cause[0])
    checks = "  ".join(f"{number}. {check}" for number, check in enumerate(cause.checks, 1))
    checks = checks.replace(BEFORE_ONSET, iso(max(min(fault.since for fault in same_cause) - LEAD_S, 0))[:10])
    usual = [f"Likely causes: {cause.likely}.", f"Check: {checks}", f"It ends {cause.ends}."]
    return "\n".join([*usual, *_each_once(fault.advice for fault in same_cause)])


def _evidence(reports: Sequence[FaultReport]) -> dict[str, Any]:
    """Return an alert's `evidence`: the figures of all the reports, and the words of the first.

    Where two reports give the same figure, the earlier one counts.
    """
    evidence: dict[str, Any] = {"causes": sorted({report.cause for report in reports}), "seen": reports[0].seen}
    if witnesses := sorted({name for report in reports for name in report.witnesses}):
        evidence["witnesses"] = witnesses
    for report in reports:
        if report.change_pct:
            evidence[CHANGE_PCT] = report.change_pct | evidence.get(CHANGE_PCT, {})
        for name, size in report.sizes.items():
            evidence.setdefault(name, size)
    return evidence


@dataclass(frozen=True)
class Wording:
    """The writer of one instrument's alerts, at a moment when the faults `standing` hold."""

    station: str
    instrument: str
    channels: Sequence[str]  # all of the instrument's, in order
    standing: Sequence[Fault]

    def _in_order(self, names: Iterable[str]) -> list[str]:
        """Return these channels in the instrument's order, followed by any other names alphabetically."""
        named = set(names) - {""}
        return [*(name for name in self.channels if name in named), *sorted(named.difference(self.channels))]

    def report(self, same_cause: Sequence[Fault]) -> FaultReport:
        """Describe faults that have one cause. Those that are present come before those that are absent."""
        order = ["", *self._in_order(fault.channel for fault in same_cause)]
        same_cause = sorted(same_cause, key=lambda fault: (fault.paused, order.index(fault.channel)))
        first, cause = same_cause[0], cause_of(same_cause[0])
        sizes = {fault.channel: fault.size for fault in reversed(same_cause) if fault.size is not None}
        muting = [muted_by(fault, self.standing, self.channels) for fault in same_cause]
        blocks_all_channels = cause.kind == "obstruction" and not first.channel
        report = FaultReport(
            cause=cause.name,
            state="absent" if first.paused else "present",
            severity=cause.severity,
            channels=list(self.channels) if blocks_all_channels else order[1:],
            summary=_summary(same_cause),
            seen=_seen(same_cause),
            advice=_advice(same_cause).replace(INSTRUMENT, self.instrument),
            since=min(fault.since for fault in same_cause),
            witnesses=sorted(_each_once(fault.witness for fault in same_cause)),
            change_pct={name: sizes[name] for name in order if name in sizes and cause.size_key == CHANGE_PCT},
            sizes={cause.size_key: sizes[""]} if cause.size_key and "" in sizes else {},
            muted_by=muting[0] if all(muting) else None,
        )
        if first.ended is None:
            return report
        why = first.ending
        return replace(
            report, state="ended", summary=f"{report.summary}; {why}", seen=f"{why[:1].upper()}{why[1:]}.", advice=""
        )

    def alert(self, time: float, kind: str, reports: Sequence[FaultReport], *, update: bool = False) -> Alert:
        """Make one alert from reports. The first gives it its wording, and it is resolved if that one has ended."""
        lead = reports[0]
        counted = [report for report in reports if (report.state == "ended") == (lead.state == "ended")]
        over = "".join(f" (over: {report.summary})" for report in reports if report not in counted)
        return Alert(
            time=time,
            station=self.station,
            instrument=self.instrument,
            kind=kind,
            state="resolved" if lead.state == "ended" else "firing",
            severity=lead.severity,
            channels=self._in_order(name for report in counted for name in report.channels),
            summary=lead.summary + over,
            evidence=_evidence(counted),
            advice=lead.advice,
            since=lead.since,
            update=update,
            muted_by=lead.muted_by,
            faults=list(reports),
        )

    def standing_reports(self, kind: str) -> list[FaultReport]:
        """Describe the standing faults of a kind, by cause. Muted causes come last, and absent ones before them."""
        reports = map(self.report, by_cause(fault for fault in self.standing if fault.kind == kind))
        return sorted(reports, key=lambda report: (report.muted_by is not None, report.state == "absent"))

    def news(self, time: float, about: Fault, *, update: bool) -> Alert:
        """Make the alert that a standing fault has begun, returned or changed size. Its cause gives the wording."""
        reports = sorted(self.standing_reports(about.kind), key=lambda report: report.cause != about.cause)
        return self.alert(time, about.kind, reports, update=update)

    def end(self, time: float, same_cause: Sequence[Fault]) -> Alert:
        """Make the alert that these faults have ended. It goes on firing if others of its kind still stand."""
        others = self.standing_reports(same_cause[0].kind)
        return self.alert(time, same_cause[0].kind, [*others, self.report(same_cause)], update=bool(others))
