"""The readers of instruments' formats. Files, serial ports and the broker all find theirs in the list below."""

from pkgutil import resolve_name

from aodstream.formats.readers.base import Reader

# As module:class, in the order in which they are asked to recognise a file.
_LISTED = (
    "logger_messages:CsiJsonFile",
    "logger_messages:LoggerMessages",
    "jsonl:JsonLines",
    "brewer:Brewer",
    "aeronet:Aeronet",
    "cimel:AeronetRaw",
    "gases:Pandora",
    "gases:Woudc",
    "hand_held:Microtops",
    "hand_held:Calitoo",
    "prede:Prede",
    "prede:PredeMk2",
    "eko:Eko",
    "broadband:Surfrad",
    "broadband:Midc",
    "cimel:CimelAscii",
    "loco:LocoAsp",
    "mfrsr:Mfrsr",
    "cimel_k7:CimelK7",
)
READERS: tuple[type[Reader], ...] = tuple(resolve_name(f"{__name__}.{entry}") for entry in _LISTED)
