"""The readers, in the order in which they are asked to recognise a file."""

from aodstream.formats.readers.aeronet import Aeronet
from aodstream.formats.readers.base import Reader
from aodstream.formats.readers.broadband import Midc, Surfrad
from aodstream.formats.readers.cimel import AeronetRaw, CimelAscii
from aodstream.formats.readers.eko import Eko
from aodstream.formats.readers.gases import Pandora, Woudc
from aodstream.formats.readers.hand_held import Calitoo, Microtops
from aodstream.formats.readers.jsonl import JsonLines
from aodstream.formats.readers.loco import LocoAsp
from aodstream.formats.readers.prede import Prede

READERS: tuple[type[Reader], ...] = (
    JsonLines,
    Aeronet,
    AeronetRaw,
    Pandora,
    Woudc,
    Microtops,
    Calitoo,
    Prede,
    Eko,
    Surfrad,
    Midc,
    CimelAscii,
    LocoAsp,
)

# By model: the reader of the instrument's own lines, when they come without the rest of their file.
NATIVE: dict[str, type[Reader]] = {
    model: reader for reader in (CimelAscii, LocoAsp, Microtops, Calitoo, Prede) for model in reader.models
}
