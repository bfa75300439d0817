"""What a feed is, and the ways of reading a reply that feeds share."""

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

FORECAST_S = limits.FUTURE_TOLERANCE_S - HOUR_S  # how far ahead a model's values are taken
REPLY_LINES = 100_000
HEADER_LINES = 200

Body = dict[str, Any]
FeedSettings = TypeVar("FeedSettings", bound=Feed)
Layout = TypeVar("Layout")
ListOf = Annotated[list[Layout], FailFast()]  # since it takes seconds to describe every fault of a long one


class Batch(NamedTuple):
    """The message bodies from one reply."""

    origin: str  # a later batch of the same origin is a new issue of this one
    bodies: list[Body]
    complete: tuple[float, float] | None = None  # between these times, what it lacks has been withdrawn
    shortfall: str = ""  # why most of the reply is missing from `bodies`. They are kept, and the poll fails


def midnight(day: date) -> float:
    return datetime.combine(day, time(), UTC).timestamp()


class Service(ABC, Generic[FeedSettings]):
    """Made for one poll of one station."""

    url: str
    limit: ClassVar[RateLimit]
    stream: ClassVar[str] = ANCILLARY
    reissued_days: ClassVar[int] = 0  # so many days before the last poll's are asked for again

    def __init__(
        self, config: Config, station: str, settings: FeedSettings, client: Client, files: dict[str, str]
    ) -> None:
        """In `files`, a service may note what it has delivered, and will find it again at the next poll."""
        self.config, self.station, self.settings, self.client, self.files = config, station, settings, client, files
        self.place, self.url = config.stations[station], settings.url or self.url
        self.now = client.clock.now()
        self.today = datetime.fromtimestamp(self.now, UTC).date()

    @abstractmethod
    def fetch(self, since: date) -> AsyncGenerator[Batch]:
        """What it has from that UTC day on, the newest first. Raises ServiceError.

        Each batch is in the journal before the next is asked for.
        """

    async def read(self, kind: type[OutsideReader], reply: bytes, origin: str, start: date, end: date) -> Batch:
        """A reply that is a file of this kind, with all that there is from the day `start` and before `end`."""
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
        """From a model's times and values."""
        low, high = QUANTITIES[quantity]
        bodies = []
        for moment, value in values:
            if not low <= value <= high:
                raise ReplyError(f"{quantity} {value:g} is not a number from {low:g} to {high:g}")
            if limits.EARLIEST_TIME <= moment <= self.now + FORECAST_S:
                bodies.append({"time": iso(moment), quantity: value, "model": True})
        return bodies


def _rows(checker: Checker, reply: bytes) -> list[Body]:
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
    try:
        return TypeAdapter(layout).validate_json(reply)
    except ValidationError as error:
        problem = error.errors()[0]
        if problem["type"] == "json_invalid":
            raise ReplyError(f"in place of whole JSON, it sent {described(reply)}") from None
        place = ".".join(map(str, problem["loc"]))
        raise ReplyError(f"the reply has an unknown layout, at {place or 'its top'}: {problem['msg']}") from None


def service_named(name: str) -> type[Service[Any]]:
    """`open_meteo` is the class OpenMeteo, in the module open_meteo."""
    service: type[Service[Any]] = resolve_name(f"{__package__}.{name}:{name.title().replace('_', '')}")
    return service
