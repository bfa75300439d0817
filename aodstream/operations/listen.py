"""`listen`: shows what arrives at the broker, how the configuration reads it, and a block that would read it.

Everything but the blocks is printed as TOML comments, so that any part of the output can be pasted into the
configuration.
"""

import asyncio
import itertools
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from aodstream.config.settings import Config
from aodstream.daemon.parsing import parse_entry
from aodstream.formats.messages import guessing
from aodstream.formats.messages.mapping import NAMES_SHOWN
from aodstream.formats.messages.payloads import Parsed, text_of
from aodstream.formats.messages.samples import BARE, Sample, samples
from aodstream.formats.text.stamps import unix_time
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY, Ancillary, Message, Observation, Sending
from aodstream.model.text import brief, printable
from aodstream.model.times import HOUR_S, iso
from aodstream.services import mqtt, mqtt_probe
from aodstream.store.journal import Entry

# All of these are assumed.
HINT_AFTER_S = 15  # if no message has come by then, the user is told what may be wrong
KINDS_REMEMBERED = 10_000  # a kind of message is a topic with a set of field names
LARGEST_OFFSET_S = 15 * HOUR_S  # no time zone is this far from UTC
FAR_FROM_NOW_S = 1500  # a fresh stamp that is further from now than this may be in another time zone


def _comment(text: str) -> str:
    return "# " + " ".join(printable(text).splitlines())


def _described(config: Config, source: str, message: Message) -> str:
    """Return a parsed message's time and values, for one line of the output."""
    if isinstance(message, Observation):
        channels = config.instruments[source].channels
        values = dict(zip(channels, struct.unpack_from(f"{len(channels)}d", message.signals), strict=True))
    else:
        values = message.values if isinstance(message, Ancillary) else {}
    burst = f" (the first of {message.scans} scans)" if isinstance(message, Observation) and message.scans > 1 else ""
    return ", ".join([iso(message.time), *(f"{name} = {value:g}" for name, value in values.items())]) + burst


def _as_read(config: Config, parsed: Parsed) -> Iterator[str]:
    """Yield what the configuration makes of a message, and up to three reasons why it does not read all of it."""
    if parsed.messages:
        more = f", the last of {len(parsed.messages)}" if len(parsed.messages) > 1 else ""
        yield f"read as {parsed.stream}{more}: {_described(config, parsed.source, parsed.messages[-1])}"
    lacking = [each.complaint for each in parsed.readings if each.absent]
    for problem in list(dict.fromkeys([*parsed.problems, *lacking]))[:3]:
        yield f"not read{f' by {parsed.stream}' if config.has_stream(parsed.stream) else ''}: {problem}"


def _contents(sample: Sample) -> str:
    """Return a logger's record as a line of its first names, values and units."""
    values: dict[Any, Any] = dict(sample.values) or dict(enumerate(sample.cells, 1))
    shown = [f"{name} = {brief(value)} {sample.units.get(name, '')}".strip() for name, value in values.items()]
    own_time = [] if sample.time is None else [f"its time is {brief(sample.time)}"]
    return ", ".join([*own_time, *shown[:NAMES_SHOWN], *["…"] * (len(shown) > NAMES_SHOWN)])


def _about_the_zone(sample: Sample, now: float) -> Iterator[str]:
    """Warn of a stamp that has no offset, and lies far from now if it is taken for UTC."""
    stamp = sample.values.get(guessing.time_field(sample) or "", sample.time)
    with suppress(InputError):
        ahead_s, has_offset = unix_time(stamp, "UTC") - now, unix_time(stamp, "UTC") == unix_time(stamp, "Etc/GMT-1")
        if not has_offset and FAR_FROM_NOW_S < abs(ahead_s) < LARGEST_OFFSET_S:
            yield f"Taken for UTC, its time lies {ahead_s / HOUR_S:+.1f} h from now. If it is local, add a `timezone`."


@dataclass
class Describer:
    """Puts messages into words. The first of each kind is shown with its contents, and later ones briefly."""

    config: Config
    station: str  # the station that the offered blocks name, unless the topic names another
    _kinds: set[tuple[str, frozenset[str]]] = field(default_factory=set)
    _names: dict[str, str] = field(default_factory=dict)  # the topic of each instrument that it has offered, by name
    _inputs: list[list[str]] = field(default_factory=list)  # the blocks of inputs that it has offered

    def _free_name(self) -> str:
        """Return a name that no instrument has had, and that no block has been offered under."""
        instruments = self.config.instruments
        taken = {*instruments, *(name for each in instruments.values() for name in each.former_names), *self._names}
        numbered = (f"photometer-{number}" for number in itertools.count(2))
        return next(name for name in itertools.chain(["photometer"], numbered) if name not in taken)

    def _blocks(self, topic: str, records: list[Sample], parsed: list[Parsed]) -> Iterator[list[str]]:
        """Yield a block for the signals and one for the ancillary values, unless they are read or were offered."""
        readers = {each.source for each in parsed if each.readings}
        station = next((level for level in topic.split("/") if level in self.config.stations), self.station)
        name = self._free_name()
        instruments = (guessing.instrument_block(name, station, topic, each) for each in records)
        is_served = readers - {ANCILLARY} or topic in self._names.values()
        if not is_served and (block := next(filter(None, instruments), [])):
            self._names[name] = topic
            yield block
        inputs = (guessing.input_block(station, topic, each) for each in records)
        if ANCILLARY not in readers and (block := next(filter(None, inputs), [])) and block not in self._inputs:
            self._inputs.append(block)
            yield block

    def _in_full(self, message: mqtt.Message, records: list[Sample], parsed: list[Parsed], now: float) -> Iterator[str]:
        """Yield a message's contents, and the blocks that would read it."""
        (topic, _), last = message, records[-1]
        yield _comment(f"  {last.shape}{f', {len(records)} records' * (len(records) > 1)}: {_contents(last)}")
        if last.shape == BARE and isinstance(message, mqtt.Retained):
            yield _comment("  A retained value has no time, so only the next one counts.")
        if blocks := list(self._blocks(topic, records, parsed)):
            yield from map(_comment, _about_the_zone(last, now))
            yield _comment("To read it, add this to the end of the configuration. It is guessed from the names:")
            yield from (printable(line) for block in blocks for line in ("", *block))
            yield ""
        elif not any(each.readings for each in parsed):
            advice = "No further name suggests a signal or a quantity" if last.values else "Its fields need `names`"
            yield _comment(f"  {advice}. The manual's page on loggers has a block for each sender.")

    def lines(self, message: mqtt.Message, now: float) -> Iterator[str]:
        """Yield what to print for one message."""
        (topic, payload), routes = message, self.config.routes
        is_retained = isinstance(message, mqtt.Retained)
        sending = Sending.OWN if routes.is_ours(topic) else Sending.LATE if is_retained else Sending.LOGGER
        parsed = parse_entry(self.config, Entry(0, now, topic, payload, sending), now)
        yield _comment(f"{iso(now)} {topic} ({len(payload)} bytes{', retained' * is_retained})")
        yield from (_comment(f"  {line}") for each in parsed for line in _as_read(self.config, each))
        if any(each.messages and not each.readings for each in parsed):  # it is in aodstream's own format
            return
        try:
            outcomes = list(samples(text_of(payload), topic))
        except InputError as error:
            outcomes = [error]
        records = [each for each in outcomes if isinstance(each, Sample)]
        kind = topic, frozenset(name for each in records for name in each.values)
        if kind not in self._kinds and len(self._kinds) < KINDS_REMEMBERED:
            self._kinds.add(kind)
            yield from [_comment(f"  {each}") for each in outcomes if isinstance(each, InputError)][:1]
            yield from self._in_full(message, records, parsed, now) if records else ()


async def listen(
    describer: Describer, topic: str, count: int | None, show: Callable[[str], None], say: Callable[[str], None]
) -> None:
    """Pass `count` messages to `show`, or all of them if it is None. Remarks go to `say`.

    It uses a session of its own, which ends with it, so the daemon loses no message.
    """
    settings, arrived = describer.config.mqtt, asyncio.Queue[mqtt.Message]()

    def enqueue(messages: list[mqtt.Message]) -> None:
        for each in messages:
            arrived.put_nowait(each)

    async def show_all() -> None:
        shown = 0
        while count is None or shown < count:
            try:
                message = await asyncio.wait_for(arrived.get(), None if shown else HINT_AFTER_S)
            except TimeoutError:
                user = mqtt_probe.user_of(settings)
                say(f"Nothing has come yet. The broker's ACL must let {user} read the topic: see `broker.sh grant`.")
                message = await arrived.get()
            if not mqtt_probe.is_probe(message[0]):
                show("\n".join(describer.lines(message, time.time())))
                shown += 1

    connection = mqtt.Connection(settings)
    inbox = mqtt.Inbox(connection, enqueue)
    async with connection.opened():
        receiving = asyncio.create_task(inbox.run())
        try:
            if await connection.subscribe([topic], of_loggers=[topic]):
                raise InputError(f"the {connection.name} refuses to deliver {topic}: name a narrower topic")
            say(f"Listening to {topic} at the {connection.name}. Ctrl-C ends it.")
            await connection.unless_lost(show_all())
        finally:
            receiving.cancel()
