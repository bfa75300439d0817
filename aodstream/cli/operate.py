"""`status`, `alerts`, `note` and `backup`: the state directory, with or without a running daemon."""

import json
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from aodstream.cli import common
from aodstream.cli.common import (
    DEFAULT_CONFIG,
    AsJson,
    ConfigPath,
    From,
    InstrumentName,
    To,
    print_table,
    printable,
    say,
)
from aodstream.model.errors import InputError
from aodstream.model.messages import Note
from aodstream.model.text import brief
from aodstream.model.times import DAY_S, HOUR_S, iso

LATEST_QUARANTINED = 5


def _print_daemon(daemon: dict[str, Any]) -> None:
    if daemon["running"]:
        print("daemon: running,", "subscribed" if daemon["connected"] else "not subscribed")
    else:
        print("daemon: not running")
    for trouble in daemon["troubles"].values():
        print(printable(f"  {trouble}"))
    if daemon["reload_error"]:
        print(printable(f"  not reloaded: {daemon['reload_error']}"))
    print(
        "received: {received}  backlog: {backlog}  days to settle: {days_waiting}  outbox: {outbox}  "
        "notifications: {notifications}".format(**daemon)
    )
    if daemon["rejected_lines"]:
        print(
            printable("lines that InfluxDB refused: {rejected_lines}; the latest: {rejected_reason}".format(**daemon))
        )
    dropped = f" ({daemon['quarantine_dropped']} dropped at its limit)" if daemon["quarantine_dropped"] else ""
    print(f"quarantine: {daemon['quarantine']}{dropped}")
    if once_read := daemon["quarantine_once_read"]:
        print(f"  {once_read} of them could be read under earlier settings, and come back with those")


def _print_instruments(instruments: list[dict[str, Any]]) -> None:
    rows = [
        (
            each["name"],
            each["station"],
            each["state"],
            each["last_heard"] or "never",
            "{aod:.3f} ({channel}, {time})".format(**each["latest"]) if each["latest"] else "-",
            ", ".join(each["alerts"]) or "-",
        )
        for each in instruments
    ]
    print_table(("instrument", "station", "state", "last heard", "latest valid AOD", "alerts"), rows)


def _print_feeds(feeds: list[dict[str, Any]]) -> None:
    rows = [
        (each["name"], each["station"], each["state"], each["last_success"] or "never", each["newest_value"] or "-")
        for each in feeds
    ]
    print_table(("feed", "station", "state", "last success", "newest value"), rows)
    for each in feeds:
        if each["error"]:
            print(printable("  {name} of {station} has failed since {failing_since}: {error}".format(**each)))


def _print_alerts(alerts: list[dict[str, Any]]) -> None:
    for alert in alerts:
        for fault in alert["faults"] or [alert | alert["evidence"]]:  # an earlier format's alert lists none
            held = f", muted by {fault['muted_by']}" if fault["muted_by"] else ""
            held += f", silenced until {alert['silenced_until']}" if alert["silenced_until"] else ""
            title = f"{alert['instrument'] or 'aodstream'}: {fault['summary']}"
            lines = f"{fault['seen']}\n{fault['advice']}".strip().split("\n")
            print(printable("\n  ".join([f"{title} [{alert['kind']}, {fault['severity']}{held}]", *lines])))
    if not alerts:
        print("no alert is firing")


def status(
    config_path: ConfigPath = DEFAULT_CONFIG,
    as_json: AsJson = False,
    quarantine: Annotated[
        int, typer.Option(min=0, metavar="N", help="List so many quarantined messages.")
    ] = LATEST_QUARANTINED,
    check: Annotated[
        bool, typer.Option("--check", help="Fail unless the daemon runs, and data and alerts get through.")
    ] = False,
) -> None:
    """Show the daemon, its instruments, the backlog and the quarantine."""
    from aodstream.operations.status import overview, require_working

    state = overview(common.load(config_path), quarantine)
    if as_json:
        print(json.dumps(state, indent=2))
    else:
        _print_daemon(state["daemon"])
        for each in state["quarantined"]:
            print(printable(f"  {each['received']}  {brief(each['topic'])}  {each['reason']}"))
        for remark in (*(orphan["remark"] for orphan in state["orphans"]), *state["remarks"]):
            print(remark)
        print()
        _print_instruments(state["instruments"])
        if state["feeds"]:
            print()
            _print_feeds(state["feeds"])
        for each in state["unknown_serials"]:
            print(printable("\n{remark}\n\n{block}".format(**each)), end="")
    if check:
        require_working(state)


def _duration_s(text: str) -> float:
    found = re.fullmatch(r"(\d{1,5}(?:\.\d+)?)\s*([mhd])", text.strip().lower())
    if not found:
        raise InputError(f"--for {brief(text)} is not like 90m, 12h or 7d")
    return float(found[1]) * {"m": 60, "h": HOUR_S, "d": DAY_S}[found[2]]


def alerts(
    config_path: ConfigPath = DEFAULT_CONFIG,
    instrument: InstrumentName = None,
    history: Annotated[
        int, typer.Option(min=0, metavar="N", help="List the last N changes, in place of what is firing.")
    ] = 0,
    silence: Annotated[
        str | None, typer.Option(metavar="KIND", help="Send no notifications of this kind, or 'all'.")
    ] = None,
    duration: Annotated[str, typer.Option("--for", help="How long to silence, like 90m, 12h or 7d.")] = "24h",
    reason: Annotated[str, typer.Option(help="Why it is silenced.")] = "",
    unsilence: Annotated[str | None, typer.Option(metavar="KIND", help="End a silence.")] = None,
    as_json: AsJson = False,
) -> None:
    """List alerts, or silence them."""
    from aodstream.operations import silences
    from aodstream.operations.status import alert_history, firing

    config = common.load(config_path)
    if instrument:
        config.instrument(instrument)
    if silence:
        say(f"silenced until {iso(silences.begin(config, instrument, silence, _duration_s(duration), reason).until)}")
    elif unsilence:
        silences.end(config, instrument, unsilence)
        say("no longer silenced")
    elif as_json:
        for alert in alert_history(config, instrument, history) if history else firing(config, instrument):
            print(json.dumps(alert))
    elif history:
        keys = ("time", "instrument", "kind", "state", "summary")
        print_table(keys, [[alert[key] for key in keys] for alert in alert_history(config, instrument, history)])
    else:
        _print_alerts(firing(config, instrument))
        for each in silences.in_force(config):
            print(printable(f"silenced: {silences.describe(each)} until {iso(each.until)} {each.reason}"))


class NoteKind(StrEnum):
    CLEANED = "cleaned"
    MAINTENANCE = "maintenance"
    BAD = "bad"
    REMARK = "remark"
    GOOD = "good"


def _what_was_noted(entry: Note, *, from_onset: bool) -> str:
    """Say what a new note does."""
    if entry.kind == "remark":
        return "noted"
    period = f"from {iso(entry.start)}{', when its firing alerts began,' * from_onset} to {iso(entry.end)}"
    if entry.kind != "good":
        return f"noted: the values of {entry.instrument} {period} are flagged"
    whose = f"{entry.instrument} ({', '.join(entry.channels)})" if entry.channels else entry.instrument
    return (
        f"noted: the detectors' flags on {whose} are lifted {period}. "
        "Their alerts end with that period, and fire again if later data show a fault"
    )


def note(
    kind: Annotated[
        NoteKind | None, typer.Argument(case_sensitive=False, help="Without it, the logbook is listed.")
    ] = None,
    text: Annotated[str, typer.Argument(help="What happened.")] = "",
    config_path: ConfigPath = DEFAULT_CONFIG,
    instrument: InstrumentName = None,
    start: From = None,
    end: To = None,
    channel: Annotated[list[str] | None, typer.Option(help="Only this channel. May be repeated.")] = None,
    delete: Annotated[int | None, typer.Option(metavar="NUMBER", help="Remove a note.")] = None,
) -> None:
    """Keep the logbook.

    A note's period runs to now unless --to is given. `cleaned`, `maintenance` and `bad` flag its values, and the first
    two give the detectors a fresh start. `good` says that you have checked the instrument: the detectors' flags are
    lifted for the period, and their alert ends. Without --from, it begins where the firing alerts began.
    """
    from aodstream.operations import logbook

    config = common.load(config_path)
    if delete is not None:
        logbook.remove(config, delete)
        say("removed")
    elif kind:
        name = common.the_instrument(config, instrument)
        first, last = common.stretch_for(config, name, start, end)
        entry = logbook.add(
            config,
            name,
            kind.value,
            start=first if start else None,
            end=last if end else None,
            text=printable(text),
            channels=channel or (),
        )
        say(_what_was_noted(entry, from_onset=kind is NoteKind.GOOD and not start))
    else:
        rows = [
            (
                number,
                each.instrument,
                each.kind,
                iso(each.start),
                iso(each.end),
                ",".join(each.channels) or "all",
                each.text,
            )
            for number, each in logbook.notes(config, instrument).items()
        ]
        print_table(("number", "instrument", "kind", "from", "to", "channels", "text"), rows)


def backup(
    folder: Annotated[Path, typer.Argument(help="A new folder, which can serve as state_dir.")],
    config_path: ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Copy the state consistently. The daemon may be running."""
    from aodstream.store.database import Database

    with Database(common.load(config_path).state_dir, "read") as db:
        say(f"wrote {db.backup(folder)}")
