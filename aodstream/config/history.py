"""The dated parts of an instrument's settings: its time in service, its calibrations and its clock corrections."""

import math
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from aodstream.config.base import NonNegative, Number, Positive, Settings, toml_key
from aodstream.model.limits import LONGEST_NM, SHORTEST_NM
from aodstream.model.times import DAY_S, iso

Wavelength = Annotated[Number, Field(ge=SHORTEST_NM, le=LONGEST_NM)]
Offset = Annotated[Number, Field(ge=-1e12, le=1e12)]  # enough for any date that can be written

UNDATED = datetime(2000, 1, 1, tzinfo=UTC)  # the template's date, which stands for "unknown"
WIDEST_V0_RATIO = 100  # assumed: a V0 of 1 is not believed if another channel's differs by a larger factor
_HOW_TO_FILL_IN = "give the channel's signal at the top of the atmosphere, or leave it out until `calibrate` finds it"


def _a_date(value: Any) -> Any:
    if not isinstance(value, date | str):
        raise ValueError("should be a date and time, like 2024-05-01T18:25:27Z")
    return value


def _in_utc(value: datetime) -> datetime:
    return value if value.tzinfo else value.replace(tzinfo=UTC)


Moment = Annotated[datetime, BeforeValidator(_a_date), AfterValidator(_in_utc)]


class InService(Settings):
    """The time in which an instrument measures for its station: from `start`, and before `to`."""

    start: Moment | None = Field(default=None, alias="from")
    to: Moment | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.to and self.to <= self.start:
            raise ValueError("`to` must lie after `from`")
        return self

    @cached_property
    def span(self) -> tuple[float, float]:
        """Return its start and end in Unix seconds. One that is left out is infinite."""
        return self.start.timestamp() if self.start else -math.inf, self.to.timestamp() if self.to else math.inf

    def covers(self, time: float) -> bool:
        """Tell whether the instrument is in service at this time."""
        return self.span[0] <= time < self.span[1]

    def overlaps(self, other: "InService") -> bool:
        """Tell whether there is a time at which both instruments are in service."""
        return max(self.span[0], other.span[0]) < min(self.span[1], other.span[1])


class Calibration(Settings):
    """One `[[calibrations]]` block: the V0 of some channels, from a time on."""

    time: Moment
    v0: dict[str, Positive]  # a star photometer's are those of a star of magnitude 0, unless `star` is set
    wavelength_nm: dict[str, Wavelength] = Field(default_factory=dict)
    uncertainty_pct: dict[str, NonNegative] = Field(default_factory=dict)
    interpolate: bool = False  # ln V0 runs in a straight line from the block before to this one
    filter: Annotated[int, Field(ge=0, le=99, strict=True)] | None = None  # it holds for this attenuation filter only
    star: str | None = None  # or for this star only

    @field_validator("v0", mode="before")
    @classmethod
    def _filled_in(cls, v0: Any) -> Any:
        for name, value in v0.items() if isinstance(v0, dict) else ():
            if value == 0:
                raise ValueError(f"{name} = 0 is the template's placeholder: {_HOW_TO_FILL_IN}")
        return v0

    def placeholders(self, min_signal: float) -> tuple[list[str], str]:
        """Return the channels whose V0 of 1 cannot be true, and the reason. Earlier templates had 1 for "unknown"."""
        ones = [name for name, v0 in self.v0.items() if v0 == 1]
        if min_signal >= 1:
            if_true = "lower min_signal"
        elif self.time == UNDATED and len(ones) == len(self.v0):
            if_true = "give the block its own time"
        elif any(max(v0, 1 / v0) > WIDEST_V0_RATIO for v0 in self.v0.values()):
            if_true = "give that channel a block of its own"
        else:
            return [], ""
        return ones, f"1.0 is an earlier template's placeholder: {_HOW_TO_FILL_IN}. If a V0 is truly 1, {if_true}"


class ClockCorrection(Settings):
    """One `[[clock]]` block: a correction of the stamps, as the logger wrote them, from `start` and before `to`."""

    start: Moment = Field(alias="from")
    to: Moment | None = None
    offset_s: Offset = 0
    drift_s_per_day: Annotated[Number, Field(gt=-DAY_S / 2, lt=DAY_S / 2)] = 0  # the offset grows by this from `start`

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.to is not None and self.to <= self.start:
            raise ValueError("`to` must lie after `from`")
        return self

    def at(self, stamp: float) -> float:
        """Return the seconds to add to this stamp, which are 0 outside the block's time."""
        elapsed_s = stamp - self.start.timestamp()
        if elapsed_s < 0 or (self.to is not None and stamp >= self.to.timestamp()):
            return 0
        return self.offset_s + self.drift_s_per_day * elapsed_s / DAY_S


def clock_block(
    instrument: str, start: float, offset_s: float, drift_s_per_day: float = 0, to: float | None = None
) -> str:
    """Return advice with a correction to paste. `start` and `to` are stamps as the logger wrote them."""
    lines = [f"[[instruments.{toml_key(instrument)}.clock]]", f"from = {iso(start)}"]
    lines += [f"to = {iso(to)}"] if to else []
    lines += [f"offset_s = {round(offset_s)}"]
    lines += [f"drift_s_per_day = {drift_s_per_day:.1f}"] if drift_s_per_day else []
    ending = "" if to else ", with `to` once the clock has been set"
    return f"To correct the data, add this to the configuration{ending}:\n" + "\n".join(lines)
