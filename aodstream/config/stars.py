"""A star photometer's stars."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from aodstream.config.base import Number, Settings, toml_key
from aodstream.config.history import Calibration
from aodstream.model.text import brief


class Star(Settings):
    """A star's magnitudes above the atmosphere, and its J2000 coordinates if ephem does not know it by name."""

    magnitudes: dict[str, Annotated[Number, Field(ge=-5, le=25)]] = Field(default_factory=dict)  # by channel
    ra_deg: Annotated[Number, Field(ge=0, le=360)] | None = None
    dec_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None

    @model_validator(mode="after")
    def _both_coordinates(self) -> Self:
        if (self.ra_deg is None) != (self.dec_deg is None):
            raise ValueError("give both ra_deg and dec_deg, or neither")
        return self


def named_stars(stars: Mapping[str, Star], calibrations: Sequence[Calibration]) -> list[str]:
    """Return the names of all stars that an instrument's `stars` and calibrations mention, each once."""
    return list(dict.fromkeys([*stars, *(block.star for block in calibrations if block.star)]))


def unknown_star(name: str) -> str:
    """Return the message for a star that has no coordinates and is not in ephem's catalogue."""
    key = toml_key(name) if len(name) <= 64 else "NAME"
    return f"star {brief(name)} is not in ephem's catalogue: give the instrument stars.{key} with ra_deg and dec_deg"


def check_stars(stars: Mapping[str, Star], calibrations: Sequence[Calibration]) -> None:
    """Raise ValueError if a star is spelt in two ways, or has no place in the sky.

    The place is not checked if ephem is not installed.
    """
    from aodstream.physics import stars as catalogue  # late, since it loads numpy

    spellings: dict[str, str] = {}
    for name in named_stars(stars, calibrations):
        first = spellings.setdefault(name.strip().lower(), name)
        if first != name:
            raise ValueError(f"stars: {brief(first)} is also written {brief(name)}: use one spelling")
        has_coordinates = name in stars and stars[name].ra_deg is not None
        if not has_coordinates and catalogue.available() and catalogue.by_name(name) is None:
            raise ValueError(f"stars: {unknown_star(name)}")
