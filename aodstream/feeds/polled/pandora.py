"""The Pandonia Global Network's API: total NO2 and ozone from the Pandoras at one site, in a file for each UTC day."""

import re
from collections.abc import AsyncGenerator
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Annotated, NamedTuple

from pydantic import BaseModel, Field

from aodstream.config.feeds import SiteFeed
from aodstream.feeds.polled.base import Batch, ListOf, Service, from_json, midnight
from aodstream.feeds.polled.client import LARGE_REPLY_BYTES, NotFoundError, RateLimit, ReplyError
from aodstream.formats.readers import gases
from aodstream.model.times import iso

PRODUCTS = ("rnvs3", "rout2")  # the network's codes for direct-sun NO2 and ozone
ONE_DAY = timedelta(days=1)
MOST_UNITS = 20  # assumed: the most instruments at a site, or spectrometers in one, since each costs requests


class _Instrument(BaseModel):
    pan_id: int


class _Spectrometer(BaseModel):
    spectrometer: int


class _File(BaseModel):
    filename: Annotated[str, Field(pattern=r"^\w[\w.-]*$")]
    metadata_date: str | int | None = None  # 20260828, ISO 8601 or null
    modified_time: datetime

    @property
    def day(self) -> date | None:
        """Return the UTC day that the file holds: the one in its name, or else the one that the list gives."""
        listed = re.findall(r"^(?:\d{8}(?!\d)|\d{4}-\d\d-\d\d)", str(self.metadata_date))
        for text in (*re.findall(r"_(\d{8})(?=[_.T])", self.filename), *listed):
            with suppress(ValueError):
                return date.fromisoformat(text)
        return None


_Instruments = Annotated[ListOf[_Instrument], Field(max_length=MOST_UNITS)]
_Spectrometers = Annotated[ListOf[_Spectrometer], Field(max_length=MOST_UNITS)]


class _Product(NamedTuple):
    day: date
    unit: str  # instrument/spectrometer
    code: str


class Pandora(Service[SiteFeed]):
    """The feed of the NO2 and ozone columns that the Pandoras at one site have measured."""

    url = "https://api.pandonia-global-network.org/v1"
    limit = RateLimit(60, 60)  # assumed: the service states no limit
    reissued_days = 30  # assumed. It costs little, since only a file that has changed is downloaded

    async def fetch(self, since: date) -> AsyncGenerator[Batch]:
        """Yield a batch for each file that is new or has changed, the newest first.

        A file that cannot be used does not hold up the others. The first such problem is raised at the end.
        """
        problems: list[str] = []
        listed = await self._newest_files(since, problems)
        for name in self.files.keys() - {file.filename for file in listed.values()}:
            del self.files[name]
        for (day, unit, code), file in sorted(listed.items(), reverse=True):
            version = file.modified_time.isoformat()
            if self.files.get(file.filename) == version:
                continue
            try:
                reply = await self.client.get(f"{self.url}/download/{file.filename}", limit_bytes=LARGE_REPLY_BYTES)
                batch = await self.read(gases.Pandora, reply, f"pandora {unit} {code} {day}", day, day + ONE_DAY)
            except ReplyError as error:
                problems.append(f"{file.filename}: {error}")
                continue
            yield batch
            if batch.shortfall:
                problems.append(f"{file.filename}: {batch.shortfall}")
            else:
                self.files[file.filename] = version
        if problems:
            raise ReplyError(problems[0])

    async def _units(self) -> list[str]:
        """Return each spectrometer at the site, as "instrument/spectrometer"."""
        site = f"{self.url}/files/{self.settings.site}"
        try:
            instruments = from_json(_Instruments, await self.client.get(site))
        except NotFoundError:
            raise ReplyError(f"it has no site {self.settings.site}: {self.url}/files/locations lists them") from None
        return [
            f"{instrument.pan_id}/{each.spectrometer}"
            for instrument in instruments
            for each in from_json(_Spectrometers, await self._listing(f"{site}/{instrument.pan_id}"))
        ]

    async def _listing(self, url: str, **query: str) -> bytes:
        """Return a JSON list from the service, which answers 404 in place of an empty one."""
        try:
            return await self.client.get(url, query)
        except NotFoundError:
            return b"[]"

    async def _newest_files(self, since: date, problems: list[str]) -> dict[_Product, _File]:
        """Return each day's newest file, and add to `problems` each file whose day is unknown.

        A day can be reissued under the same name, or under that of a new processor version.
        """
        span = {"start": iso(midnight(since)), "end": iso(midnight(self.today + ONE_DAY))}
        newest: dict[_Product, _File] = {}
        for unit in await self._units():
            for code in PRODUCTS:
                listing = await self._listing(f"{self.url}/files/{self.settings.site}/{unit}/L2", code=code, **span)
                for file in sorted(from_json(ListOf[_File], listing), key=lambda file: file.modified_time.isoformat()):
                    if code not in file.filename:
                        continue
                    if file.day is None:
                        problems.append(f"{file.filename}: neither its name nor its metadata_date gives its day")
                    else:
                        newest[_Product(file.day, unit, code)] = file
        return newest
