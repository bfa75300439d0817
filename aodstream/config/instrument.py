"""The settings of a station and of an instrument.

docs/reference/configuration.md describes each key. A default that is a limit is assumed, unless it names a source.
"""

from collections.abc import Collection
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, field_validator, model_validator

from aodstream.config.base import File, Name, NonNegative, Number, Positive, Settings, suggestion
from aodstream.config.columns import Columns, Input, Zone
from aodstream.config.feeds import Feeds
from aodstream.config.history import UNDATED, Calibration, ClockCorrection, InService, Offset, Wavelength
from aodstream.config.presets import PRESETS, with_preset
from aodstream.config.screens import SCREENS
from aodstream.config.stars import Star, check_stars, named_stars
from aodstream.config.topics import TopicFilters
from aodstream.model import limits
from aodstream.model.bodies import MOON, STAR, SUN
from aodstream.model.flags import CLOUD_TESTS
from aodstream.model.messages import MODELLED
from aodstream.model.text import brief
from aodstream.model.times import DAY_S, HOUR_S, is_night, iso

YEAR_S = 365.25 * DAY_S
RESET_EPOCH = 946_684_800  # 2000-01-01, from which a clock chip counts when it has lost its battery
RESET_MARGIN_S = 3 * YEAR_S  # assumed: a stamp in 2000 is believed if a calibration is dated at most so much later
LONGEST_BEFORE_CALIBRATION_S = 12 * YEAR_S  # assumed: a stamp further before the first calibration is not believed
OBSTRUCTION_IN_DRIFT_LIMITS = 2.5  # assumed: the default of `obstruction_limit_pct`

AerosolType = Literal["none", "dust", "maritime", "continental", "urban"]


def _one_of(what: str, names: Collection[str]) -> AfterValidator:
    def known(name: str) -> str:
        if name not in names:
            raise ValueError(f"unknown {what} {brief(name)}{suggestion(name, names)}")
        return name

    return AfterValidator(known)


Screen = Annotated[str, _one_of("screen", SCREENS)]
CloudTest = Annotated[str, _one_of("cloud test", CLOUD_TESTS)]


class Credit(Settings):
    """Who stands behind a station's data, and how they may be used. Exports carry it."""

    investigator: str | None = None
    institution: str | None = None
    email: str | None = None
    licence: str | None = None
    citation: str | None = None


class Station(Settings):
    """A site: its place, its fallbacks for the pressure and the gases, and the sources of its ancillary data."""

    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    altitude_m: Annotated[Number, Field(ge=-500, le=9000)] = 0
    pressure_hpa: Annotated[Number, Field(ge=300, le=1100)] | None = None
    ozone_du: Annotated[Number, Field(ge=0, le=800)] | None = None
    no2_du: Annotated[Number, Field(ge=0, le=30)] | None = None
    water_cm: Annotated[Number, Field(ge=0, le=12)] | None = None
    pressure_max_age_h: Annotated[Positive, Field(le=240)] = 3
    ozone_max_age_h: Annotated[Positive, Field(le=240)] = 36
    no2_max_age_h: Annotated[Positive, Field(le=240)] = 3
    water_max_age_h: Annotated[Positive, Field(le=240)] = 3
    high_aod: Positive | None = None  # at 500 nm
    neighbour_km: NonNegative = 10
    timezone: Zone = "UTC"  # of ancillary and reference stamps
    former_names: tuple[Name, ...] = ()
    feeds: Feeds = Field(default_factory=Feeds)
    inputs: tuple[Input, ...] = ()
    credit: Credit = Field(default_factory=Credit)

    def max_age_s(self, quantity: str) -> float:
        """Return for how long an ancillary value serves. A quantity without a key of its own takes that of water."""
        hours = {
            "pressure_hpa": self.pressure_max_age_h,
            "ozone_du": self.ozone_max_age_h,
            "no2_du": self.no2_max_age_h,
        }
        return HOUR_S * hours.get(quantity.removeprefix(MODELLED), self.water_max_age_h)


class Water(Settings):
    """The constants of a water channel, whose band transmits exp(−a (m u)^b) for air mass m and u cm of water."""

    a: Positive
    b: Annotated[Number, Field(ge=0.1, le=1)]


class Channel(Settings):
    """One sensor or band of an instrument."""

    wavelength_nm: Wavelength
    fwhm_nm: Annotated[Positive, Field(le=200)] = 10
    temperature_coefficients: Annotated[tuple[Number, ...], Field(max_length=2)] = ()
    water: Water | None = None
    ozone_per_du: NonNegative | None = None
    no2_per_du: NonNegative | None = None
    aliases: tuple[str, ...] = ()  # other names for it, in messages and files
    in_cloud_tests: bool = True  # false for a second detector that the tests of bursts leave out
    sky_calibration: Positive | None = None  # µW/cm²/sr/nm for each count of an aureole scan


class Broadband(Settings):
    """A pyrheliometer's site constants in Kannel 2012. The defaults are published there, for Tõravere in Estonia.

    `quadratic` and `linear` give AOD500 from BAOD2 (eq. 17). The others give water from vapour pressure (eq. 16).
    """

    quadratic: Number = 1.7
    linear: Positive = 1.3
    water_cm_per_hpa: NonNegative = 0.148
    water_offset_cm: NonNegative = 0.040


class CircumsolarTable(Settings):
    """The circumsolar ratio in per cent, per channel, at each of these AODs and a zenith angle of 30°."""

    aod: Annotated[tuple[NonNegative, ...], Field(min_length=2)]
    ratio_pct: dict[str, tuple[Annotated[NonNegative, Field(lt=50)], ...]]

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if any(a >= b for a, b in pairwise(self.aod)):
            raise ValueError("aod must rise")
        if any(len(row) != len(self.aod) for row in self.ratio_pct.values()):
            raise ValueError("each list in ratio_pct needs one value per aod")
        return self


@lru_cache(maxsize=256)
def _shared(channel: Channel) -> Channel:
    """Return one object for equal channels. A thousand instruments of one model then take 7 MB less."""
    return channel


class Instrument(Settings):
    """One instrument's settings, laid over the preset of its model."""

    station: str
    model: str
    serial: str | None = None  # as its files give it
    in_service: InService = Field(default_factory=InService)
    channels: Annotated[
        dict[Name, Annotated[Channel, AfterValidator(_shared)]], Field(min_length=1, max_length=limits.CHANNELS)
    ]
    calibrations: tuple[Calibration, ...] = ()
    topic: TopicFilters = ()  # those of its logger, besides its own
    columns: Columns | None = None
    former_names: tuple[Name, ...] = ()

    body: Literal["sun", "star"] = "sun"  # what it is built for. A sun photometer may see the Moon at night
    stars: dict[str, Star] = Field(default_factory=dict)
    star_method: Literal["one-star", "two-star"] = "one-star"
    pair_within_s: Annotated[Positive, Field(le=1800)] = 600
    pair_air_mass_gap: Annotated[Number, Field(ge=0.1)] = 0.8

    time_offset_s: Offset = 0
    clock: tuple[ClockCorrection, ...] = ()
    timezone: Zone = "UTC"
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    burst_step_s: Annotated[NonNegative, Field(le=600)] = 30
    hand_held: bool = False
    measures_ozone: bool = False  # its reading `retrieved_ozone_du` serves the whole station

    min_signal: NonNegative = 0
    saturation_signal: Positive | None = None
    extinction_limit: Annotated[Number, Field(gt=1)] = 1500  # published (AERONET V3): V0 over the faintest signal
    noise_pct: NonNegative = 0
    calibration_uncertainty_pct: NonNegative = 1
    fit_wavelength: bool = False
    toa_spectrum: Literal["astm-g173"] | File | None = Field(default=None, union_mode="left_to_right")
    broadband: Broadband | None = None
    moon_gain: Positive = 4096
    field_of_view_deg: Annotated[Positive, Field(le=20)] = 2.5
    window_zenith_deg: Annotated[Number, Field(ge=0, le=90)] | None = None  # where a fixed, polarising window faces
    circumsolar: AerosolType = "none"
    circumsolar_table: CircumsolarTable | None = None

    screen: Screen = "aeronet-v3"
    extra_tests: tuple[CloudTest, ...] = ("sky_camera",)
    max_air_mass: Annotated[Number, Field(ge=1, le=40)] = 7
    knn_threshold: Positive = 0.012

    drift_limit_pct: Annotated[Positive, Field(le=20)] = 1
    obstruction_limit_pct: Annotated[Positive, Field(le=90)] | None = None
    clock_limit_s: Positive = 60
    min_battery_v: NonNegative = 0
    dark_days: Annotated[int, Field(ge=1)] | None = None
    silent_after_h: NonNegative = 3  # of daylight, or for stars of darkness; 0 is never
    calibration_max_age_days: NonNegative = 400  # 0 is never

    _remarks: tuple[str, ...] = PrivateAttr(default=())

    @model_validator(mode="before")
    @classmethod
    def _preset(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("model"), str):
            return data
        model = data["model"].strip().lower()
        if model not in PRESETS:
            raise ValueError(f"model: unknown model {brief(data['model'])}{suggestion(model, PRESETS)}")
        return with_preset(data | {"model": model})

    @field_validator("serial", mode="before")
    @classmethod
    def _serial_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @model_validator(mode="after")
    def _known_channels(self) -> Self:
        tables: dict[str, dict[str, Any]] = {
            f"calibrations[{number}].{key}": getattr(calibration, key)
            for number, calibration in enumerate(self.calibrations, 1)
            for key in ("v0", "wavelength_nm", "uncertainty_pct")
        }
        tables |= {f"stars.{name}.magnitudes": star.magnitudes for name, star in self.stars.items()}
        if self.circumsolar_table:
            tables["circumsolar_table.ratio_pct"] = self.circumsolar_table.ratio_pct
        if self.columns:
            tables |= {"columns.signals": self.columns.signals, "columns.sky": self.columns.sky}
        for key, table in tables.items():
            for name in table.keys() - self.channels.keys():
                raise ValueError(f"{key}: unknown channel {brief(name)}{suggestion(name, self.channels)}")
        if not self.aerosol_channels:
            raise ValueError("channels: at least one must be other than a water channel")
        return self

    @model_validator(mode="after")
    def _known_stars(self) -> Self:
        if self.body != STAR and (self.star_by_label or self.by_pairs):
            raise ValueError('stars are for a star photometer: set model = "star-photometer", or body = "star"')
        if self.star_by_label:
            check_stars(self.stars, self.calibrations)
        return self

    @model_validator(mode="after")
    def _without_placeholders(self) -> Self:
        """Leave out each V0 that is only a placeholder, so that its channel counts as uncalibrated."""
        blocks, remarks = [], []
        for number, block in enumerate(self.calibrations, 1):
            names, reason = block.placeholders(self.min_signal)
            if names:
                remarks.append(f"calibrations[{number}].v0 does not calibrate {', '.join(names)}, since {reason}")
                block = block.model_copy(
                    update={"v0": {name: v0 for name, v0 in block.v0.items() if name not in names}}
                )
            if block.v0 or not names:
                blocks.append(block)
        if not remarks:
            return self
        cleared = self.model_copy(update={"calibrations": tuple(blocks)})
        cleared._remarks = tuple(remarks)
        return cleared

    @property
    def remarks(self) -> tuple[str, ...]:
        """Say which of its settings were loaded but have no effect, and why."""
        return self._remarks

    def with_settings(self, **changes: Any) -> Self:
        """Return a copy with other values for some settings, which are not checked.

        Unlike `model_copy`, it does not carry over the cached properties, which may depend on those settings.
        """
        return self.model_construct(**{key: getattr(self, key) for key in type(self).model_fields} | changes)

    @cached_property
    def aerosol_channels(self) -> tuple[str, ...]:
        """Return the names of the channels that give AOD, which are all but the water channels."""
        return tuple(name for name, channel in self.channels.items() if channel.water is None)

    @cached_property
    def channel_by_label(self) -> dict[str, str]:
        """Return each channel's name, keyed by that name and by each of its aliases in lower case."""
        labels = {a.lower(): name for name, channel in self.channels.items() for a in channel.aliases}
        if self.broadband:
            labels |= dict.fromkeys(("dni", "dni_wm2"), self.aerosol_channels[0])
        return labels | {name.lower(): name for name in self.channels}

    @cached_property
    def star_by_label(self) -> dict[str, str]:
        """Return the name of each star that the settings mention, keyed by that name in lower case."""
        return {name.strip().lower(): name for name in named_stars(self.stars, self.calibrations)}

    def star(self, name: str) -> Star:
        """Return a star's settings. One that is not listed has empty ones, and is looked up by its name."""
        return self.stars.get(name) or Star()

    @property
    def by_pairs(self) -> bool:
        """Tell whether AOD comes from pairs of stars, by the two-star method."""
        return self.star_method == "two-star"

    @cached_property
    def _calibration_times(self) -> list[float]:
        """Return the calibrations' times in order, without the template's date, which stands for an unknown one."""
        return sorted({block.time.timestamp() for block in self.calibrations} - {UNDATED.timestamp()})

    def doubt_about(self, time: float) -> str | None:
        """If a time seems to come from a clock that was reset, say why and what to do. Otherwise return None."""
        first = self._calibration_times[0] if self._calibration_times else None
        if RESET_EPOCH - DAY_S <= time < RESET_EPOCH + YEAR_S and (first is None or first - time > RESET_MARGIN_S):
            return (
                "is that of a clock that was reset: add a `clock` correction, "
                "or if it is right, date a calibration in those years"
            )
        if first is not None and first - time > LONGEST_BEFORE_CALIBRATION_S:
            return (
                f"lies over twelve years before the first calibration, of {iso(first)}: check that date, "
                "or if the clock was reset, add a `clock` correction"
            )
        return None

    @property
    def night_body(self) -> str:
        """Return what it observes at night: stars, or for a sun photometer the Moon."""
        return STAR if self.body == STAR else MOON

    def body_in(self, period: int) -> str:
        """Return what it observes in this day or night."""
        return self.night_body if is_night(period) else SUN

    def is_main(self, period: int) -> bool:
        """Tell whether a period is a sun photometer's day or a star photometer's night, which the detectors use."""
        return self.body_in(period) == self.body

    def clock_correction_s(self, written: float) -> float:
        """Return what the `clock` blocks add to one of its stamps. Corrections that overlap add up."""
        return sum(correction.at(written) for correction in self.clock)

    def corrected(self, written: float) -> float:
        """Return the true time of one of its stamps."""
        return written + self.time_offset_s + (self.clock_correction_s(written) if self.clock else 0)

    @property
    def rough_limit(self) -> float:
        """Return the relative uncertainty of V0 beyond which a calibration is rough, in the visible."""
        return max(self.obstruction_limit, self.calibration_uncertainty_pct / 100)

    @property
    def drift_limit(self) -> float:
        """Return `drift_limit_pct` as a fraction."""
        return self.drift_limit_pct / 100

    @property
    def obstruction_limit(self) -> float:
        """Return `obstruction_limit_pct`, or its default, as a fraction."""
        return (self.obstruction_limit_pct or OBSTRUCTION_IN_DRIFT_LIMITS * self.drift_limit_pct) / 100
