"""The notice of a head whose files have come before the configuration has it, and the block that would add it."""

import re
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from aodstream.config.base import Name, toml_key
from aodstream.config.history import Wavelength
from aodstream.config.presets import CIMEL_WATER, PRESETS, WATER_BAND_NM
from aodstream.config.serials import bearers, of_model, plain_serial
from aodstream.config.settings import Config
from aodstream.config.template import toml_value
from aodstream.model import limits
from aodstream.model.times import iso

SOURCE = "~unknown-serial"  # ends the topic of a publisher's notice. No instrument can have this name
REASON = "no instrument has the serial"  # begins the reason under which the quarantine keeps a notice
NOTICE_BYTES = 4096  # enough for the most channels that an instrument can have
SERIAL = r"^[A-Za-z0-9][A-Za-z0-9 _./+-]{0,39}$"
LABEL = r"^[A-Za-z0-9]{1,16}$"


class Advice(NamedTuple):
    """What to tell the operator: a few sentences, and the TOML to paste."""

    remark: str
    block: str


class UnknownSerial(BaseModel, frozen=True, defer_build=True, allow_inf_nan=False, hide_input_in_errors=True):
    """What a publisher tells the daemon about such a head.

    It comes from outside, so it holds no free text: each field is a number, or a word of harmless characters.
    """

    serial: Annotated[str, Field(pattern=SERIAL)]
    model: Literal[tuple(name for name, preset in PRESETS.items() if "channels" in preset)]  # type: ignore[valid-type]
    first: Annotated[int, Field(ge=limits.EARLIEST_TIME, le=limits.LATEST_WRITABLE)] | None = None  # its earliest row
    channels: Annotated[dict[Annotated[str, Field(pattern=LABEL)], Wavelength], Field(max_length=limits.CHANNELS)] = {}
    read_as: Name | None = None  # the instrument that was given its rows, if they were not left unread

    @property
    def key(self) -> tuple[str, str]:
        """Return what is the same in all notices of one head."""
        return self.model, plain_serial(self.serial)

    def is_configured(self, config: Config) -> bool:
        """Tell whether an instrument of its model has this serial by now."""
        return bool(bearers(config, of_model(config, self.model), self.serial))

    def advice(self, config: Config, station: str) -> Advice:
        """Say what has become of its rows, and write the block that adds it to this station."""
        since = f" since {iso(self.first)}" if self.first else ""
        remark = f"Station {station} has files from a {self.model} with the unknown serial {self.serial}{since}. "
        if self.read_as in config.instruments:
            remark += (
                f"They were read as {self.read_as}'s, with its calibration. If that is right, set "
                f"serial = {toml_value(self.serial)} for {self.read_as}. If this is another head, add this block"
            )
        else:
            remark += "They are read once you add this block"
        remark += " to the configuration, and to the publisher's if it has its own. Then reload the daemon."
        return Advice(remark, self._block(config, station))

    def _block(self, config: Config, station: str) -> str:
        key = toml_key(self._free_name(config))
        lines = [
            f"[instruments.{key}]",
            f"station = {toml_value(station)}",
            f"model = {toml_value(self.model)}",
            f"serial = {toml_value(self.serial)}",
            f"in_service = {{ from = {iso(self.first)} }}" if self.first else "# Set in_service = { from = ... }",
            *self._reminders(config, station),
            "",
            f"[instruments.{key}.channels]",
            *(f"{toml_key(label)} = {toml_value(each)}" for label, each in self._channel_settings().items()),
        ]
        return "\n".join(lines) + "\n"

    def _free_name(self, config: Config) -> str:
        former = (name for each in config.instruments.values() for name in each.former_names)
        taken = {*config.instruments, *former}
        name = self.model.partition("-")[0] + re.sub(r"[^A-Za-z0-9]", "", self.serial)
        return next(each for each in (name, *(f"{name}-{n}" for n in range(2, len(taken) + 2))) if each not in taken)

    def _reminders(self, config: Config, station: str) -> list[str]:
        """Write a comment for each head of this model that would still be in service beside the new one."""
        lines = []
        for name in config.heads_of(station):
            head = config.instruments[name]
            if head.model != self.model or not self.first or not head.in_service.covers(self.first):
                continue
            start = head.in_service.span[0]
            span = (f"from = {iso(start)}, " if head.in_service.start else "") + f"to = {iso(self.first)}"
            if start < self.first:
                lines.append(f"# If it replaces {name}, end that head's service: in_service = {{ {span} }}")
            if head.timezone != "UTC":
                lines.append(f"# {name} has timezone = {toml_value(head.timezone)}. If this one does, correct `from`")
        return lines

    def _channel_settings(self) -> dict[str, Any]:
        """Give each of the file's channels its model's usual settings. A file that names none has the usual ones."""
        usual = PRESETS[self.model]["channels"]
        settings: dict[str, Any] = {}
        for label, nm in self.channels.items():
            water = {"water": CIMEL_WATER} if WATER_BAND_NM[0] < nm < WATER_BAND_NM[1] else {}
            polariser = {"in_cloud_tests": False} if "p" in label else {}
            settings[label] = usual.get(label) or {"wavelength_nm": nm} | water | polariser
        return settings if any("water" not in each for each in settings.values()) else usual


def notice_in(payload: bytes) -> UnknownSerial | None:
    """Return the notice that a message holds, or None if any part of it is not as a publisher writes it."""
    try:
        return UnknownSerial.model_validate_json(payload) if len(payload) <= NOTICE_BYTES else None
    except ValidationError:
        return None
