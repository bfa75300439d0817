"""`status`, `alerts`, `note` and `backup`, which work on the state directory with or without a running daemon."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from aodstream.cli import common
from aodstream.cli.common import (
    DEFAULT_CONFIG,
    AsJson,
    ConfigPath,
    From,
    OnlyInstrument,
    To,
    print_table,
    printable,
    say,
)
from aodstream.model.errors import InputError
from aodstream.model.messages import Note, NoteKind
from aodstream.model.text import brief
from aodstream.model.times import DAY_S, HOUR_S, iso

LATEST_QUARANTINED = 5  # assumed: how many messages `status` lists by default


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
        for fault in alert["faults"] or [alert | alert["evidence"]]:  # an older version's alert lists no faults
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
        int, typer.Option(min=0, metavar="N", help="List the last N messages that could not be read.")
    ] = LATEST_QUARANTINED,
    check: Annotated[
        bool,
        typer.Option("--check", help="Exit with an error unless the daemon runs, and data and alerts get through."),
    ] = False,
) -> None:
    """Show the state of the daemon and of each instrument.

    It lists each instrument's latest AOD and alerts, the feeds, the work that is waiting, and the messages in
    quarantine, which could not be read. It also works while the daemon is stopped.
    """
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
    parts = re.fullmatch(r"(\d{1,5}(?:\.\d+)?)\s*([mhd])", text.strip().lower())
    if not parts:
        raise InputError(f"--for {brief(text)} is not like 90m, 12h or 7d")
    return float(parts[1]) * {"m": 60, "h": HOUR_S, "d": DAY_S}[parts[2]]


def alerts(
    config_path: ConfigPath = DEFAULT_CONFIG,
    instrument: OnlyInstrument = None,
    history: Annotated[
        int, typer.Option(min=0, metavar="N", help="List the last N times that an alert fired, changed or ended.")
    ] = 0,
    silence: Annotated[
        str | None, typer.Option(metavar="KIND", help="Stop the notifications of one kind of alert, or of 'all'.")
    ] = None,
    duration: Annotated[str, typer.Option("--for", help="How long the silence lasts, like 90m, 12h or 7d.")] = "24h",
    reason: Annotated[str, typer.Option(help="The reason for the silence, which is listed with it.")] = "",
    unsilence: Annotated[
        str | None, typer.Option(metavar="KIND", help="End the silence of this kind of alert.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the alerts that are firing, or silence them.

    A silence stops only the notifications. The alert still fires, and still flags its values.
    """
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
        NoteKind | None,
        typer.Argument(case_sensitive=False, help="The kind of note to add. Without it, the notes are listed."),
    ] = None,
    text: Annotated[str, typer.Argument(help="What happened, in your own words.")] = "",
    config_path: ConfigPath = DEFAULT_CONFIG,
    instrument: Annotated[
        str | None, typer.Option(help="The instrument's name. Needed to add a note if there are several.")
    ] = None,
    start: From = None,
    end: To = None,
    channel: Annotated[list[str] | None, typer.Option(help="Limit the note to this channel. May be repeated.")] = None,
    delete: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="Remove the note with this number in the list.")
    ] = None,
) -> None:
    """Add a note to the logbook, or list the notes.

    A note covers the period from --from to --to. Without --to, it ends now. Without --from, it marks one moment,
    which is not enough for `bad`. Its kind says what it does:

    \b
    cleaned      flags the period's values, and ends an obstruction or jitter
    maintenance  flags them too, and ends every fault that a service can mend
    bad          flags the period's values
    good         lifts the detectors' flags in the period, and ends their alerts
    remark       changes no value

    Use `good` when you have checked the instrument and found nothing wrong. Without --from, it begins where the
    firing alerts began.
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
            kind,
            start=first if start else None,
            end=last if end else None,
            text=printable(text),
            channels=channel or (),
        )
        say(_what_was_noted(entry, from_onset=kind == "good" and not start))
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
    folder: Annotated[Path, typer.Argument(help="A new folder for the copy. It can later serve as state_dir.")],
    config_path: ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Copy the daemon's stored data to a new folder.

    The copy holds the messages, results, alerts and logbook. It is consistent even while the daemon runs.
    """
    from aodstream.store.database import Database

    with Database(common.load(config_path).state_dir, "read") as db:
        say(f"wrote {db.backup(folder)}")
