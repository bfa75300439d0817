"""Errors whose text is meant for the user."""

from aodstream.model.extras import install_hint
from aodstream.model.times import Stamp


class AodstreamError(Exception):
    """The root of every error that aodstream raises on purpose."""


class ConfigError(AodstreamError):
    """The configuration cannot be used."""


class InputError(AodstreamError):
    """A file, a message or an argument cannot be read."""


class WholeFileError(InputError):
    """A fault of a file as a whole, and not of one row. Reading on would misread the other rows."""


class AmbiguousError(WholeFileError):
    """A file can be read in two ways, and the user must say which."""


class StampError(InputError):
    """A stamp cannot be right: the instrument's clock is wrong, or was never set."""

    stamp: Stamp | None = None  # it is set if the stamp is an instrument's


class FutureStampError(StampError):
    """A stamp lies ahead of this machine's clock, and either may be the wrong one."""


class StoreError(AodstreamError):
    """The state directory cannot be used."""


class StoreBusyError(StoreError):
    """Another process owns the state directory."""


class StoreWriteError(StoreError):
    """The disk is full or failing. The store is sound, and a later write may succeed."""


class ServiceError(AodstreamError):
    """The broker, InfluxDB or another service failed."""


class MissingExtraError(AodstreamError):
    """An optional part of aodstream is not installed."""

    def __init__(self, extra: str, purpose: str) -> None:
        super().__init__(f"{purpose} needs the '{extra}' extra: {install_hint(extra)}")
