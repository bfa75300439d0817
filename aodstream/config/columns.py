"""Where a logger's files and messages keep each value: an instrument's `columns`, and a station's `inputs`."""

from functools import cached_property
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from aodstream.config.base import Settings
from aodstream.config.topics import TopicFilters, one_or_more
from aodstream.config.units import known_units, unit_of
from aodstream.model import limits
from aodstream.model.messages import QUANTITIES
from aodstream.model.text import brief

RECEIVED = "received"  # in place of a field of time: the moment at which the daemon got the message


def _zone(name: Any) -> Any:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise ValueError(f"{brief(name)} is no time zone: use a name like 'Europe/Zurich' or 'UTC'") from None
    return name


Zone = Annotated[str, BeforeValidator(_zone)]
Column = Annotated[int, Field(ge=1)] | str  # a number from 1, a name, or a path through nested JSON
Burst = Annotated[tuple[Column, ...], Field(min_length=1, max_length=limits.BURST_SCANS)]


class Measure(Settings):
    """Where one quantity stands, and in which unit. It may be given as the field alone."""

    field: Column = "value"  # "value" stands for a message that is a bare number
    # The default is the unit that a message states, or else the one that ends the field's name, or else aodstream's.
    unit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_field(cls, data: Any) -> Any:
        return data if isinstance(data, dict | Measure) else {"field": data}


class Fields(Settings):
    """What `columns` and `inputs` share: how a row is dated, and what its columns are called if it has no header."""

    time: Annotated[tuple[Column, ...], BeforeValidator(one_or_more)] = ()  # several are joined by a space
    time_format: str | None = None  # for strptime; without it, ISO 8601, Unix seconds or a written date
    names: tuple[str, ...] = ()

    @cached_property
    def measures(self) -> dict[str, Measure]:
        """Return the quantities that are given, by their names in a message."""
        return {key: value for key in type(self).model_fields if isinstance(value := getattr(self, key), Measure)}

    @model_validator(mode="after")
    def _known_units(self) -> Self:
        for key, measure in self.measures.items():
            if measure.unit is not None and unit_of(key, measure.unit) is None:
                raise ValueError(f"{key}: unknown unit {brief(measure.unit)}; {known_units(key)}")
        return self


class Columns(Fields):
    """Where an instrument's logger keeps each value."""

    signals: dict[str, Column | Burst] = Field(default_factory=dict)  # by channel; the default is its own name
    temperature_c: Measure | None = None
    pressure_hpa: Measure | None = None
    battery_v: Measure | None = None
    star: Column = "star"  # for a star photometer only, as is `sky`
    sky: dict[str, Column] = Field(default_factory=dict)  # by channel; the default is sky_<channel>, if it is there
    date_in_name: str | None = None  # as "%Y%m%d": how a file's name gives the date that its rows lack


class Input(Fields):
    """Ancillary values that a sender publishes to its own topic."""

    topic: Annotated[TopicFilters, Field(min_length=1)]
    timezone: Zone | None = None  # of stamps without an offset; the default is the station's
    ozone_du: Measure | None = None
    no2_du: Measure | None = None
    pressure_hpa: Measure | None = None
    water_cm: Measure | None = None
    air_temperature_c: Measure | None = None
    relative_humidity_pct: Measure | None = None
    dni_wm2: Measure | None = None
    ghi_wm2: Measure | None = None
    sun_obscured: Measure | None = None
    pandora_flag: Measure | None = None

    @model_validator(mode="after")
    def _names_a_quantity(self) -> Self:
        if not self.measures:
            raise ValueError(f"name the field of at least one of {', '.join(QUANTITIES)}")
        return self
