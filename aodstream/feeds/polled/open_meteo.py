"""Open-Meteo's forecast API: hourly pressure at the station's altitude, from weather models."""

from collections.abc import AsyncGenerator
from datetime import UTC, date
from typing import Literal

from pydantic import BaseModel, NaiveDatetime

from aodstream.config.feeds import Feed
from aodstream.feeds.polled.base import Batch, ListOf, Service, from_json
from aodstream.feeds.polled.client import RateLimit, ReplyError
from aodstream.model.times import HOUR_S

LONGEST_PAST_DAYS = 92  # the most `past_days` that Open-Meteo's API accepts


class _Hourly(BaseModel):
    time: ListOf[NaiveDatetime]
    surface_pressure: ListOf[float | None]


class _Units(BaseModel):
    surface_pressure: Literal["hPa"] = "hPa"


class _Forecast(BaseModel):
    hourly: _Hourly
    hourly_units: _Units | None = None
    utc_offset_seconds: int = 0


class OpenMeteo(Service[Feed]):
    """The feed of modelled surface pressure at a station."""

    url = "https://api.open-meteo.com/v1/forecast"
    limit = RateLimit(400, HOUR_S)  # assumed: this keeps within its limits of 600 a minute and 10,000 a day
    reissued_days = 1  # assumed

    async def fetch(self, since: date) -> AsyncGenerator[Batch]:
        """Yield one batch of hourly pressures, from the day `since` to the hours just ahead."""
        query: dict[str, str | float] = {
            "latitude": f"{self.place.latitude:.4f}",
            "longitude": f"{self.place.longitude:.4f}",
            "elevation": f"{self.place.altitude_m:.1f}",  # or it would use its own terrain model's
            "hourly": "surface_pressure",
            "past_days": min((self.today - since).days, LONGEST_PAST_DAYS),
            "forecast_days": 2,
        }
        forecast = from_json(_Forecast, await self.client.get(self.url, query))
        times = [each.replace(tzinfo=UTC).timestamp() - forecast.utc_offset_seconds for each in forecast.hourly.time]
        pressures = forecast.hourly.surface_pressure
        if len(times) != len(pressures):
            raise ReplyError(f"the reply has {len(times)} times, and {len(pressures)} pressures")
        values = [(time, hpa) for time, hpa in zip(times, pressures, strict=True) if hpa is not None]
        if not values:
            raise ReplyError("the reply holds no pressure")
        yield Batch("open_meteo", self.modelled("pressure_hpa", values))
