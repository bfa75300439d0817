"""The reader of a Cimel CE318's binary downloads, which turns the records that `k7` finds into observations."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from aodstream.config.presets import PRESETS
from aodstream.formats.files.sites import SITE_KM, Site
from aodstream.formats.readers import k7
from aodstream.formats.readers.base import BinaryReader, Record
from aodstream.formats.text.stamps import unix_time
from aodstream.model.errors import InputError
from aodstream.physics import sun

# The file names no channels. These are the orders of the usual heads.
EXTENDED = ("1020", "1640", "870", "675", "440", "500", "1020i", "935", "380", "340")
STANDARD = ("1020", "870", "675", "440", "500", "935", "380", "340")
POLARISED = ("1020", "870p1", "675", "440", "870p2", "870", "935", "870p3")
_POLARISER = {"wavelength_nm": 870, "in_cloud_tests": False}

SCANS = 3
SUN_AND_SKY_WORDS, SUN_AND_SKY_CHANNELS = 15, 8  # each scan's sun channels come first
STATUS_HOLDS = timedelta(minutes=15)  # assumed: a status record's battery voltage applies for so long
CLOCK_HOLDS = timedelta(days=1)  # assumed: the newest measurement lies at most so long before the download
CLOCK_RESOLUTION = timedelta(minutes=1)  # some firmware writes its clock in the header without seconds

AUREOLE_FILTER = 1  # 1020 nm
PLANE_WORDS, ALMUCANTAR_WORDS = 40, 30
# Assumed, since the file holds no angles: those of Cimel's usual sky scans.
PLANE_DEG = (-6, -5, -4, -3.5, -3, -2.5, -2, 0, 2, 2.5, 3, 3.5, 4, 5, 6)  # 0 is the Sun itself
AUREOLE_AZIMUTH_DEG, SKY_AZIMUTH_DEG = (3, 3.5, 4, 5, 6), (7, 8, 10)  # 6° is measured at both gains

Counts = list[int | None]


def _scans(entry: k7.Entry) -> list[Counts]:
    """Return a record's three scans of the Sun, each by channel, or none for another kind or an unknown length."""
    if entry.kind not in (k7.TRIPLET, k7.SUN_AND_SKY):
        return []
    counts = entry.counts
    step, rest = divmod(len(counts), SCANS)
    if rest or not step or (entry.kind == k7.SUN_AND_SKY and step != SUN_AND_SKY_WORDS):
        return []
    width = step if entry.kind == k7.TRIPLET else SUN_AND_SKY_CHANNELS
    return [counts[start : start + width] for start in range(0, len(counts), step)]


def _is_polarised(download: k7.Download) -> bool:
    return download.header.old_firmware or any(entry.kind == k7.POLARISED_SCAN for entry in download.entries)


def _usual_order(width: int, polarised: bool) -> Sequence[str]:
    return next((order for order in (POLARISED if polarised else STANDARD, EXTENDED) if len(order) == width), ())


def _channel_settings(label: str) -> dict[str, Any]:
    return dict(PRESETS["cimel-ce318"]["channels"].get(label, _POLARISER))


def _battery_v(statuses: Sequence[k7.Entry], entry: k7.Entry) -> float | None:
    """Return the voltage of the latest status before a measurement, if it is recent. `statuses` are in time order."""
    before = bisect_right(statuses, entry.time, key=lambda status: status.time)
    recent = before > 0 and entry.time - statuses[before - 1].time <= STATUS_HOLDS
    return statuses[before - 1].battery_v if recent else None


def _clock_error_s(header: k7.Header, newest: k7.Entry) -> float | None:
    """Return how far the instrument's clock was ahead of the computer's at the download.

    The header is believed only if the instrument's clock in it fits the time of the newest measurement.
    """
    instruments, computers = header.instrument_clock, header.computer_clock
    if instruments and computers and -CLOCK_RESOLUTION <= instruments - newest.time <= CLOCK_HOLDS:
        return (instruments - computers).total_seconds()
    return None


def _almucantar_counts(counts: Counts) -> list[float | None]:
    """Return an almucantar's counts near the Sun. Beyond 6°, the sky gain is scaled by the two gains' ratio at 6°."""
    _, *aureole = counts[: 1 + len(AUREOLE_AZIMUTH_DEG)]
    overlap, *sky = counts[1 + len(aureole) :][: 1 + len(SKY_AZIMUTH_DEG)]
    ratio = aureole[-1] / overlap if aureole[-1] and overlap else None
    return [*aureole, *(round(count * ratio, 1) if count and ratio else None for count in sky)]


class CimelK7(BinaryReader):
    """Reads a K7 file. It also recognises a K8 file, in order to tell the user that it cannot read one."""

    name = "Cimel K7 file"
    models = ("cimel-ce318",)
    joinable = True

    @classmethod
    def recognises_bytes(cls, head: bytes) -> bool:
        return k7.is_k7(head) or k7.is_k8(head)

    @classmethod
    def binary_serial(cls, head: bytes) -> str | None:
        return next(k7.downloads(k7.without_added_returns(head))).header.serial

    @classmethod
    def binary_constants(cls, data: bytes) -> dict[str, Any]:
        download = next(k7.downloads(k7.without_added_returns(data)))
        facts: dict[str, Any] = {"serial": download.header.serial}
        remarks = ["A K7 file holds no altitude, and its position is the one typed into the control box: check both."]
        if position := download.header.position:
            facts["latitude"], facts["longitude"] = position
            if facts["longitude"] < 0:
                remarks.append("No real file from west of Greenwich has confirmed how its longitude is written.")
        if scans := next(filter(None, map(_scans, download.entries)), None):
            if order := _usual_order(len(scans[0]), _is_polarised(download)):
                facts["channels"] = {label: _channel_settings(label) for label in order}
                remarks.append(f"It names no channels. Those of such a head are usually {', '.join(order)}.")
            else:
                remarks.append(f"It has {len(scans[0])} channels, and names none: list them in their order.")
        return facts | {"remarks": remarks}

    def binary(self, data: bytes) -> Iterator[Record]:
        restored = k7.without_added_returns(data)
        if len(restored) < len(data):
            self.remarks.append(f"it was read without the CR that stands before each LF, since {k7.AS_TEXT}")
        for download in k7.downloads(restored):
            self.note_serial(download.header.serial)
            self.skipped += download.damage
            self._check_position(download.header)
            yield from self._download(download)

    def _check_position(self, header: k7.Header) -> None:
        """Remark on a header whose position is far from the station.

        Results always use the station's position. The control box needs its own only to find the Sun, so it may be off.
        """
        if not header.position:
            return
        self.origin.place[:] = [header.position]
        if Site(*header.position).km_to(self.config.station_of(self.source)) > SITE_KM and not self.is_stranger:
            self.remarks.append(
                f"its header places it over {SITE_KM} km from station {self.instrument.station}, "
                "whose position is used all the same"
            )

    def _download(self, download: k7.Download) -> Iterator[Record]:
        """Yield the sun measurements and aureole scans of one download, in time order."""
        entries = sorted(download.entries, key=lambda entry: entry.time)
        statuses = [entry for entry in entries if entry.kind == k7.STATUS]
        newest = next(filter(_scans, reversed(entries)), None)
        polarised = _is_polarised(download) or (POLARISED[1] in self.instrument.channels and not self.is_stranger)
        for entry in entries:
            try:
                if scans := _scans(entry):
                    yield from self.observation(
                        time=entry.stamp,
                        signals=self._signals(scans, polarised),
                        temperature_c=entry.temperature_c,
                        battery_v=_battery_v(statuses, entry),
                        clock_error_s=_clock_error_s(download.header, entry) if entry is newest else None,
                    )
                elif entry.kind in (k7.TRIPLET, k7.SUN_AND_SKY):
                    raise InputError(f"a measurement of the sun has the unknown length of {len(entry.counts)} words")
                elif aureole := self._aureole(entry):
                    yield from self.observation(time=entry.stamp, aureole=aureole)
                elif entry.kind != k7.STATUS:
                    self.unused["a Cimel's other sky scans and dark readings"] += 1
            except InputError as error:
                self.skipped.append(str(error))

    def _configured(self, label: str) -> str:
        """Return the configured channel for one of the usual labels. A polarised channel goes only by its name."""
        name = self.channel(label, _channel_settings(label)["wavelength_nm"])
        return label if "p" in label else name

    def _signals(self, scans: list[Counts], polarised: bool) -> dict[str, Counts]:
        """Return the bursts by channel.

        The file names no channels, so they are taken in the usual order of such a head. If the configuration has as
        many channels, but other ones, its order is used.
        """
        configured, width = list(self.instrument.channels), len(scans[0])
        names = [self._configured(label) for label in _usual_order(width, polarised)]
        if self.is_stranger:
            return {}
        if set(names) != set(configured):
            if width == len(configured):
                self.remarks.append(f"its channels were taken to be, in this order, {', '.join(configured)}")
                names = configured
            elif names:
                self.remarks.append(f"its channels were taken to be {', '.join(names)}; other ones are configured")
            else:
                raise InputError(f"it has {width} channels, and {len(configured)} are configured: list all, in order")
        bursts = zip(names, zip(*scans, strict=True), strict=True)
        return {name: list(burst) for name, burst in bursts if name in configured}

    def _aureole(self, entry: k7.Entry) -> dict[str, Any] | None:
        """Return the part near the Sun of a sky scan at 1020 nm, or None for any other record."""
        channel = self._configured("1020")
        if entry.filter != AUREOLE_FILTER or channel not in self.instrument.channels:
            return None
        counts = entry.counts
        if entry.kind == k7.PRINCIPAL_PLANE and len(counts) == PLANE_WORDS:
            sky = {angle: count for angle, count in zip(PLANE_DEG, counts, strict=False) if angle}
            return {"channel": channel, "angle_deg": list(sky), "counts": list(sky.values())}
        if entry.kind in k7.ALMUCANTARS and len(counts) == ALMUCANTAR_WORDS:
            return {"channel": channel, "angle_deg": self._almucantar_deg(entry), "counts": _almucantar_counts(counts)}
        return None

    def _almucantar_deg(self, entry: k7.Entry) -> list[float]:
        """Return the scattering angles φ of an almucantar at zenith angle z: cos φ = cos²z + sin²z cos(azimuth)."""
        station = self.config.station_of(self.source)
        time = self.instrument.corrected(unix_time(entry.stamp, self.instrument.timezone))
        zenith = np.radians(sun.position(np.array([time]), station.latitude, station.longitude).zenith_deg)
        azimuth = np.radians([*AUREOLE_AZIMUTH_DEG, *SKY_AZIMUTH_DEG])
        angle = np.arccos(np.cos(zenith) ** 2 + np.sin(zenith) ** 2 * np.cos(azimuth))
        return [round(each, 3) for each in np.degrees(angle).tolist()]
