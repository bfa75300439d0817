"""`status`, `alerts`, `note` and `backup`: the state directory, with or without a running daemon."""

import json
import re
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_args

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
from aodstream.model import limits
from aodstream.model.alerts import Kind
from aodstream.model.errors import InputError
from aodstream.model.messages import Note
from aodstream.model.text import brief
from aodstream.model.times import DAY_S, HOUR_S, iso

LATEST_QUARANTINED = 5


def _print_alerts(alerts: list[dict[str, Any]]) -> None:
    for alert in alerts:
        held = f", muted by {alert['muted_by']}" if alert["muted_by"] else ""
        held += f", silenced until {alert['silenced_until']}" if alert["silenced_until"] else ""
        text = f"{alert['instrument'] or 'aodstream'}: {alert['summary']} [{alert['kind']}, {alert['severity']}{held}]"
        print(printable("\n  ".join([text, *f"{alert['evidence']['seen']}\n{alert['advice']}".strip().split("\n")])))


def status(
    config_path: ConfigPath = DEFAULT_CONFIG,
    as_json: AsJson = False,
    quarantine: Annotated[
        int, typer.Option(min=0, metavar="N", help="List so many quarantined messages.")
    ] = LATEST_QUARANTINED,
) -> None:
    """Show the daemon, its instruments, the backlog and the quarantine."""
    from aodstream.store.database import Database, is_owned
    from aodstream.store.journal import Quarantine
    from aodstream.store.status import status as read_status

    config = common.load(config_path)
    with Database(config.state_dir, "read") as db:
        facts = {"running": False, "connected": False, "troubles": {}, "reload_error": None}
        if is_owned(config.state_dir):
            facts |= db.get("daemon", {}) | {"running": True}
        state = read_status(config, db, time.time(), facts)
        state["quarantined"] = [
            {
                "received": iso(received),
                "topic": topic,
                "reason": reason,
                "payload": payload.decode(errors="backslashreplace"),
            }
            for received, topic, reason, payload in Quarantine(db).latest(quarantine)
        ]
    if as_json:
        print(json.dumps(state, indent=2))
        return
    daemon = state["daemon"]
    print(
        "daemon:",
        ("running, " + ("subscribed" if daemon["connected"] else "not subscribed"))
        if daemon["running"]
        else "not running",
    )
    for trouble in (*daemon["troubles"].values(), daemon["reload_error"] and f"not reloaded: {daemon['reload_error']}"):
        if trouble:
            print(printable(f"  {trouble}"))
    print(
        "received: {received}  backlog: {backlog}  days to settle: {days_waiting}  outbox: {outbox}  "
        "notifications: {notifications}".format(**daemon)
    )
    if daemon["rejected_lines"]:
        print(
            printable("lines that InfluxDB refused: {rejected_lines}; the latest: {rejected_reason}".format(**daemon))
        )
    print(
        f"quarantine: {daemon['quarantine']}"
        + f" ({daemon['quarantine_dropped']} dropped at its limit)" * bool(daemon["quarantine_dropped"])
    )
    for each in state["quarantined"]:
        print(printable(f"  {each['received']}  {brief(each['topic'])}  {each['reason']}"))
    print()
    rows = [
        (
            each["name"],
            each["station"],
            each["state"],
            each["last_heard"] or "never",
            "{aod:.3f} ({channel}, {time})".format(**each["latest"]) if each["latest"] else "-",
            ", ".join(each["alerts"]) or "-",
        )
        for each in state["instruments"]
    ]
    print_table(("instrument", "station", "state", "last heard", "latest valid AOD", "alerts"), rows)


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
    from aodstream.config.base import suggestion
    from aodstream.store.database import Database
    from aodstream.store.records import ANY, Records, Silence
    from aodstream.store.status import firing_alerts

    config, now, kind = common.load(config_path), time.time(), silence or unsilence
    if instrument:
        config.instrument(instrument)
    if kind and kind not in (*get_args(Kind), "all"):
        raise InputError(f"unknown kind of alert {brief(kind)}{suggestion(kind, (*get_args(Kind), 'all'))}")
    with Database(config.state_dir, "write" if kind else "read") as db:
        records = Records(db)
        if kind:
            rule = Silence(
                instrument or ANY,
                ANY if kind == "all" else kind,
                now + _duration_s(duration),
                reason[: limits.NOTE_CHARACTERS],
            )
            with db.transaction(durable=True):
                if silence:
                    records.silence(rule)
                elif not records.unsilence(rule, now):
                    raise InputError("there is no such silence: `aodstream alerts` lists them")
            say(f"silenced until {iso(rule.until)}" if silence else "no longer silenced")
            return
        firing = [alert for alert in firing_alerts(config, db, now) if instrument in (None, alert["instrument"])]
        changes, silences = records.alert_history(history, instrument)[::-1], records.silences(now)
    if as_json:
        print("".join(json.dumps(alert) + "\n" for alert in (changes if history else firing)), end="")
    elif history:
        keys = ("time", "instrument", "kind", "state", "summary")
        print_table(keys, [[alert[key] for key in keys] for alert in changes])
    else:
        _print_alerts(firing)
        if not firing:
            print("no alert is firing")
        for each in silences:
            print(
                printable(
                    f"silenced: {each.kind} of {each.instrument} until {iso(each.until)} {each.reason}".replace(
                        ANY, "all", 2
                    )
                )
            )


class NoteKind(StrEnum):
    CLEANED = "cleaned"
    MAINTENANCE = "maintenance"
    BAD = "bad"
    REMARK = "remark"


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

    All but a remark flag the values in their period, which runs to now unless --to is given. `cleaned` and
    `maintenance` also give the detectors a fresh start.
    """
    from aodstream.store.database import Database
    from aodstream.store.records import Records

    config = common.load(config_path)
    with Database(config.state_dir, "write" if kind or delete is not None else "read") as db:
        records = Records(db)
        notes = records.notes()
        if delete is not None:
            if delete not in notes:
                raise InputError(f"there is no note {delete}")
            entry = notes[delete]
        elif kind:
            name = common.the_instrument(config, instrument)
            for unknown in set(channel or ()) - config.instruments[name].channels.keys():
                raise InputError(f"{name} has no channel {brief(unknown)}")
            if len(text) > limits.NOTE_CHARACTERS:
                raise InputError(f"the text is longer than the limit of {limits.NOTE_CHARACTERS} characters")
            if kind is NoteKind.REMARK and not text.strip():
                raise InputError("a remark needs a text")
            if kind is NoteKind.BAD and not start:
                raise InputError("a bad period needs --from")
            first, last = common.stretch_of(start, end, config.station_of(name).longitude)
            last = last if end else max(time.time(), first)
            entry = Note(name, kind.value, first if start else last, last, printable(text), tuple(channel or ()))
        else:
            own = {number: each for number, each in notes.items() if instrument in (None, each.instrument)}
            rows = [
                (n, e.instrument, e.kind, iso(e.start), iso(e.end), ",".join(e.channels) or "all", e.text)
                for n, e in own.items()
            ]
            print_table(("number", "instrument", "kind", "from", "to", "channels", "text"), rows)
            return
        with db.transaction(durable=True):
            if delete is None:
                records.add_note(entry)
            else:
                records.remove_note(delete)
            records.request({"stretches": {entry.instrument: (entry.start, entry.end)}})
    period = f"{iso(entry.start)} to {iso(entry.end)}"
    flagged = f": the values of {entry.instrument} from {period} are flagged" * (entry.kind != "remark")
    say(f"noted{flagged}" if delete is None else "removed")


def backup(
    folder: Annotated[Path, typer.Argument(help="A new folder, which can serve as state_dir.")],
    config_path: ConfigPath = DEFAULT_CONFIG,
) -> None:
    """Copy the state consistently. The daemon may be running."""
    from aodstream.store.database import Database

    with Database(common.load(config_path).state_dir, "read") as db:
        say(f"wrote {db.backup(folder)}")
