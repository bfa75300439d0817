"""What an alert says: what was seen, the likely causes, and what to check first."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from aodstream.alerts.catalogue import CAUSES
from aodstream.model.alerts import Severity
from aodstream.model.faults import Fault
from aodstream.model.times import spoken

_RANK = {key: rank for rank, key in enumerate(CAUSES)}


class Description(NamedTuple):
    severity: Severity
    channels: list[str]
    summary: str
    evidence: dict[str, Any]
    advice: str
    since: float


def _each_once(texts: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, texts)))


def _summary(alike: Sequence[Fault]) -> str:
    """Of faults with one cause."""
    size = alike[0].size or 0
    return CAUSES[alike[0].kind, alike[0].cause].summary.format(
        since=spoken(min(fault.since for fault in alike)),
        channels=", ".join(_each_once([fault.channel for fault in alike])),
        sizes=", ".join(f"{fault.channel} {fault.size or 0:+.1f} %" for fault in alike),
        size=size,
        fast_or_slow=f"{abs(size):.0f} s {'fast' if size > 0 else 'slow'}",
    )


def describe(faults: Sequence[Fault], all_channels: Sequence[str]) -> Description:
    """One alert for all the faults of one kind that are not over. Those that are present lead."""
    order = {name: place for place, name in enumerate(all_channels)}
    faults = sorted(faults, key=lambda f: (f.paused, _RANK[f.kind, f.cause], order.get(f.channel, 0)))
    cause, named = CAUSES[faults[0].kind, faults[0].cause], {fault.channel for fault in faults}
    alike = [fault for fault in faults if fault.cause == cause.name]
    seen = [f"{text}." for text in _each_once([fault.seen for fault in faults])]
    if any(fault.breaks for fault in faults):
        seen.append("It comes and goes.")
    if all(fault.paused for fault in faults):
        seen.append(f"It has been absent since {spoken(max(fault.until or 0 for fault in faults))}, and may return.")
    evidence: dict[str, Any] = {"causes": sorted({fault.cause for fault in faults}), "seen": " ".join(seen)}
    if witnesses := sorted({fault.witness for fault in faults if fault.witness}):
        evidence["witnesses"] = witnesses
    if sizes := {fault.channel: fault.size for fault in reversed(faults) if fault.channel and fault.size is not None}:
        evidence["change_pct"] = dict(sorted(sizes.items(), key=lambda each: order.get(each[0], 0)))
    elif cause.size_key and alike[0].size is not None:
        evidence[cause.size_key] = alike[0].size
    checks = "  ".join(f"{number}. {check}" for number, check in enumerate(cause.checks, 1))
    advice = [f"Likely causes: {cause.likely}.", f"Check: {checks}", *_each_once([fault.advice for fault in alike])]
    whole = "" in named and cause.kind == "obstruction"
    return Description(
        cause.severity,
        [name for name in all_channels if whole or name in named],
        _summary(alike),
        evidence,
        "\n".join(advice),
        min(fault.since for fault in alike),
    )
