"""The base class of the polled feeds, and the ways of reading a reply that they share."""

import asyncio
import io
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Iterable, Iterator
from datetime import UTC, date, datetime, time
from pkgutil import resolve_name
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, TypeVar

from pydantic import FailFast, TypeAdapter, ValidationError

from aodstream.config.feeds import Feed
from aodstream.config.settings import Config
from aodstream.feeds.polled.client import Client, RateLimit, ReplyError, described
from aodstream.formats.files.checker import Checker
from aodstream.formats.files.packing import HEAD_BYTES
from aodstream.formats.files.report import Report
from aodstream.formats.files.sites import SITE_KM
from aodstream.formats.readers.outside import OutsideReader
from aodstream.formats.text.lines import Lookahead, text_lines
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.messages import ANCILLARY, QUANTITIES
from aodstream.model.times import HOUR_S, iso

# How far ahead a model's values are taken: within what the daemon accepts.
FORECAST_S = limits.FUTURE_TOLERANCE_S - HOUR_S
REPLY_LINES = 100_000  # assumed: a longer reply is refused
HEADER_LINES = 200  # assumed: so is a reply with more lines than this that are not rows

Body = dict[str, Any]
FeedSettings = TypeVar("FeedSettings", bound=Feed)
Layout = TypeVar("Layout")
ListOf = Annotated[list[Layout], FailFast()]  # stops at the first fault: describing all would take seconds


class Batch(NamedTuple):
    """The message bodies from one reply."""

    origin: str  # names the source. A later batch of the same origin revises this one
    bodies: list[Body]
    complete: tuple[float, float] | None = None  # between these times, an earlier value that it lacks is withdrawn
    shortfall: str = ""  # why most of the reply is missing from `bodies`. They are kept, and the poll fails


def midnight(day: date) -> float:
    """Return the Unix time at which a UTC day begins."""
    return datetime.combine(day, time(), UTC).timestamp()


class Service(ABC, Generic[FeedSettings]):
    """An outside service, as one station polls it. A new object is made for each poll.

    A subclass gives the default `url`, the service's rate `limit`, the `stream` that its values go to, and `fetch`.
    """

    url: str
    limit: ClassVar[RateLimit]
    stream: ClassVar[str] = ANCILLARY
    # A poll asks again for this many days before the last poll, as they may be revised.
    reissued_days: ClassVar[int] = 0

    def __init__(
        self, config: Config, station: str, settings: FeedSettings, client: Client, files: dict[str, str]
    ) -> None:
        """Prepare one poll.

        What the service notes in `files`, of the files that it has fetched, is kept for the next.
        """
        self.config, self.station, self.settings, self.client, self.files = config, station, settings, client, files
        self.place, self.url = config.stations[station], settings.url or self.url
        self.now = client.clock.now()
        self.today = datetime.fromtimestamp(self.now, UTC).date()

    @abstractmethod
    def fetch(self, since: date) -> AsyncGenerator[Batch]:
        """Yield what the service has from the UTC day `since` on, the newest first, or raise ServiceError.

        The caller has written each batch to the journal before it asks for the next.
        """

    async def read(self, kind: type[OutsideReader], reply: bytes, origin: str, start: date, end: date) -> Batch:
        """Read a reply that is a file for the reader `kind`, and should hold all data from `start` up to `end`.

        It raises ReplyError if the file's site is far from the station, or no row can be used. If some rows cannot be
        used, the batch is not marked as complete, so that it withdraws nothing.
        """
        reader, report = kind(self.config, None, self.station), Report()
        bodies = await asyncio.to_thread(_rows, Checker(reader, "the reply", report, lambda: self.now), reply)
        if reader.site and (km := reader.site.km_to(self.place)) > SITE_KM:
            raise ReplyError(f"{reader.site} lies {km:.0f} km from the station; the limit is {SITE_KM} km")
        if report.skipped and not bodies:
            raise ReplyError(f"no row can be used: {next(iter(report.examples.values()))}")
        if not report.skipped:
            return Batch(origin, bodies, (midnight(start), midnight(end)))
        lost, example = sum(rows.total() for rows in report.skipped.values()), next(iter(report.examples.values()))
        shortfall = f"only {len(bodies)} of {len(bodies) + lost} rows can be used: {example}"
        return Batch(origin, bodies, shortfall=shortfall if lost > len(bodies) else "")

    def modelled(self, quantity: str, values: Iterable[tuple[float, float]]) -> list[Body]:
        """Return message bodies for a model's (time, value) pairs, leaving out those too far in the future."""
        low, high = QUANTITIES[quantity]
        bodies = []
        for moment, value in values:
            if not low <= value <= high:
                raise ReplyError(f"{quantity} {value:g} is not a number from {low:g} to {high:g}")
            if limits.EARLIEST_TIME <= moment <= self.now + FORECAST_S:
                bodies.append({"time": iso(moment), quantity: value, "model": True})
        return bodies


def _rows(checker: Checker, reply: bytes) -> list[Body]:
    """Return the message bodies of a reply's rows, or raise ReplyError unless it is a whole file of the right kind."""
    head = reply[:HEAD_BYTES]
    if not checker.reader.recognises(head.decode(errors="replace").splitlines()):
        raise ReplyError(f"in place of the {checker.reader.name}, it sent {described(reply)}")
    if not reply.endswith(b"\n"):
        raise ReplyError("the reply is cut off")

    def lines() -> Iterator[str]:
        for line in text_lines(io.BytesIO(reply), head):
            if checker.line > REPLY_LINES or checker.line - checker.rows > HEADER_LINES:
                raise ReplyError(f"the reply is past the limit of {REPLY_LINES} rows, or of {HEADER_LINES} other lines")
            yield line

    try:
        return [item.record.body for item in checker.whole(Lookahead(lines()))]
    except InputError as error:
        raise ReplyError(str(error)) from None


def from_json(layout: type[Layout], reply: bytes) -> Layout:
    """Parse a JSON reply as the type `layout`, or raise ReplyError with the first place that does not fit."""
    try:
        return TypeAdapter(layout).validate_json(reply)
    except ValidationError as error:
        problem = error.errors()[0]
        if problem["type"] == "json_invalid":
            raise ReplyError(f"in place of whole JSON, it sent {described(reply)}") from None
        place = ".".join(map(str, problem["loc"]))
        raise ReplyError(f"the reply has an unknown layout, at {place or 'its top'}: {problem['msg']}") from None


def service_named(name: str) -> type[Service[Any]]:
    """Return a feed's class by its key: for `open_meteo`, the class OpenMeteo in the module open_meteo."""
    service: type[Service[Any]] = resolve_name(f"{__package__}.{name}:{name.title().replace('_', '')}")
    return service
