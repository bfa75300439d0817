"""What all settings share: the refusal of unknown keys, the types of names and numbers, and secrets."""

import difflib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from aodstream.model.errors import ConfigError
from aodstream.model.text import brief, decode

LEAST_LIKENESS = 0.6  # assumed: a valid name is suggested if difflib's ratio reaches this
MOST_LISTED = 20  # assumed: a longer list of valid names is not given


def suggestion(word: str, valid: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest valid one, or else all of them if they are few."""
    names, word = {name.lower(): name for name in valid}, word.lower()
    near = difflib.get_close_matches(word, names, n=1, cutoff=LEAST_LIKENESS)
    near += [name for name in names if len(word) > 2 and name.startswith(word)]
    if near:
        return f"; the nearest valid one is '{names[near[0]]}'"
    return f"; the valid ones are {', '.join(names.values())}" if 0 < len(names) <= MOST_LISTED else ""


def toml_key(name: str) -> str:
    """Return a name as a TOML key, in quotes if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


class Settings(BaseModel):
    """The base of every table of the configuration. It is immutable, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in valid:
                raise ValueError(f"unknown key {brief(key)}{suggestion(key, valid)}")
        return data


def _name(text: str) -> str:
    if not 0 < len(text) <= 64 or not all(c.isalnum() or c in "_.-" for c in text) or text[0] in ".-":
        raise ValueError(f"{brief(text)} is no valid name: use up to 64 letters, digits, '_', '.' and '-'")
    return text


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "")) / path.expanduser()


Name = Annotated[str, AfterValidator(_name)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
File = Annotated[Path, AfterValidator(_beside_the_file)]


class Secret(Settings):
    """A password or token, given as a string or as a table that says where to find it. It is read only when needed."""

    value: SecretStr | None = None
    env: str | None = None
    file: File | None = None
    credential: Name | None = None  # a file in systemd's $CREDENTIALS_DIRECTORY

    @model_validator(mode="before")
    @classmethod
    def _from_string(cls, data: Any) -> Any:
        return {"value": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("give a string, or a table with one of env, file and credential")
        return self

    def reveal(self, key: str) -> str:
        """Read and return the secret, or raise ConfigError. `key` is the setting's name, for that error."""
        if self.value is not None:
            return self.value.get_secret_value()
        if self.env is not None:
            if self.env not in os.environ:
                raise ConfigError(f"{key}: the environment variable {self.env} is not set")
            return os.environ[self.env]
        folder = os.environ.get("CREDENTIALS_DIRECTORY", "/etc/aodstream/credentials")
        path = self.file or Path(folder, str(self.credential))
        try:
            return decode(path.read_bytes()).strip("\r\n")
        except OSError as error:
            raise ConfigError(f"{key}: cannot read {path}: {error.strerror}") from None
