"""The instrument models. A preset holds the values in which a model differs from `Instrument`'s defaults.

Wavelengths, band widths and fields of view are nominal. Noise, uncertainties and limits are assumed, unless a comment
says otherwise.
"""

from typing import Any, NamedTuple

CIMEL_WATER = {"a": 0.714, "b": 0.60}  # assumed: typical of 10 nm filters at 937 nm; each filter has its own
WATER_BAND_NM = (925, 955)
CIMEL_WIDTHS_NM = {340: 2, 380: 4, 1640: 25}
SAME_FILTER = 0.02  # assumed: a wavelength within this share of a nominal one is that filter's


class Slit(NamedTuple):
    """One of a Brewer's five exit slits."""

    wavelength_nm: float
    ozone_per_du: float  # as Brewer 185's slit sees it; our 2 nm table of ozone would err by up to 13 %
    fwhm_nm: float = 0.55


BREWER_SLITS = {  # in the order of a B-file's counts
    "306": Slit(306.3, 0.004106),
    "310": Slit(310.1, 0.002315),
    "313": Slit(313.5, 0.001558),
    "317": Slit(316.8, 0.000863),
    "320": Slit(320.1, 0.000679),
}


def _bands(*wavelengths_nm: int) -> dict[str, dict[str, Any]]:
    return {str(nm): {"wavelength_nm": nm} for nm in wavelengths_nm}


def _spectroradiometer(field_of_view_deg: float, *wavelengths_nm: int) -> dict[str, Any]:
    return {
        "channels": _bands(*wavelengths_nm),
        "widths_nm": CIMEL_WIDTHS_NM,
        "field_of_view_deg": field_of_view_deg,
        "calibration_uncertainty_pct": 3,
        "noise_pct": 0.3,
        "drift_limit_pct": 2,
    }


_INGAAS = {"1020i": {"in_cloud_tests": False}}  # AERONET's tests use the silicon detector at 1020 nm
_BREWER_CHANNELS = {name: slit._asdict() for name, slit in BREWER_SLITS.items()}
_HAND_HELD = {"field_of_view_deg": 2.5, "hand_held": True, "silent_after_h": 0, "screen": "hand-held"}

PRESETS: dict[str, dict[str, Any]] = {
    "generic": {"drift_limit_pct": 2, "channel_defaults": _INGAAS},
    "cimel-ce318": {
        "channels": {
            **_bands(1020, 1640, 870, 675, 440, 500),
            "1020i": {"wavelength_nm": 1020},
            "935": {"wavelength_nm": 937, "water": CIMEL_WATER},
            **_bands(380, 340),
        },
        "widths_nm": CIMEL_WIDTHS_NM,
        "channel_defaults": _INGAAS,
        "burst_step_s": 30,
        "min_signal": 100,
        "field_of_view_deg": 1.2,
        "silent_after_h": 6,  # it parks in rain
        "min_battery_v": 5.0,  # tuned: four sound control boxes' own batteries read 5.28 to 5.84 V in winter
    },
    "loco-asp": {
        "channels": {f"s{sensor}": {"wavelength_nm": 408} for sensor in (1, 2, 3, 4)},
        "fit_wavelength": True,
        "min_signal": 70,
        "saturation_signal": 4095,
        "noise_pct": 1.5,
        "calibration_uncertainty_pct": 2,
        "drift_limit_pct": 4,
        "clock_limit_s": 300,
    },
    "microtops-ii": _HAND_HELD
    | {
        "channels": _bands(440, 500, 675, 870) | {"936": {"wavelength_nm": 936, "water": CIMEL_WATER}},
        "min_signal": 1,
        "noise_pct": 0.5,
        "calibration_uncertainty_pct": 2,
        "drift_limit_pct": 3,
    },
    "calitoo": _HAND_HELD
    | {
        "channels": _bands(465, 540, 619),
        "min_signal": 50,
        "saturation_signal": 4095,
        "noise_pct": 0.5,
        "calibration_uncertainty_pct": 2,
        "drift_limit_pct": 3,
    },
    "prede-pom": {
        "channels": _bands(315, 400, 500, 675, 870)
        | {"940": {"wavelength_nm": 940, "water": {"a": 0.62, "b": 0.625}}}
        | _bands(1020),
        "widths_nm": {315: 3},
        "field_of_view_deg": 1,
        "drift_limit_pct": 1.5,
    },
    "pfr": {
        "channels": _bands(862, 500, 412, 368),
        "widths_nm": dict.fromkeys((862, 500, 412, 368), 5),
        "field_of_view_deg": 2.5,
        "calibration_uncertainty_pct": 0.5,
    },
    "mfrsr": {
        "channels": _bands(415, 500, 615, 673, 870)
        | {"940": {"wavelength_nm": 940, "water": {"a": 0.55, "b": 0.56}}}
        | _bands(1625),
        "field_of_view_deg": 3.3,
        "noise_pct": 0.5,
        "calibration_uncertainty_pct": 2,
        "drift_limit_pct": 3,
    },
    "eko-ms711": _spectroradiometer(5, 340, 380, 440, 500, 675, 870),
    "psr": _spectroradiometer(2, 340, 380, 440, 500, 675, 870, 1020),
    "bts": _spectroradiometer(2.8, 340, 380, 440, 500, 675, 870, 1020),
    "brewer": {
        "channels": _BREWER_CHANNELS,
        "channel_defaults": _BREWER_CHANNELS,
        "measures_ozone": True,
        "burst_step_s": 39,
        "screen": "brewer",
        "max_air_mass": 3.6,  # an ozone air mass of 3.5, beyond which stray light matters
        "extinction_limit": 1e6,  # a clear sky passes only 1e-4 at 306 nm when the Sun is low
        "field_of_view_deg": 2.7,
        "noise_pct": 0.5,
        "calibration_uncertainty_pct": 2,
        "drift_limit_pct": 4,
        "silent_after_h": 12,  # it spends hours on other routines, and gives up the Sun under thick cloud
    },
    "star-photometer": {
        "channels": _bands(380, 440, 500, 675, 870, 1020),
        "body": "star",
        "screen": "ny-alesund",
        "noise_pct": 0.5,  # mostly scintillation
        "calibration_uncertainty_pct": 2,
        "drift_limit_pct": 3,
        "silent_after_h": 6,  # its dome closes in bad weather
        "dark_days": 7,  # polar overcast lasts for days
    },
    "pyrheliometer": {
        "channels": {"500": {"wavelength_nm": 500, "aliases": ["dni", "dni_wm2"]}},
        "broadband": {},
        "min_signal": 120,  # the WMO's threshold of sunshine, in W/m²
        "field_of_view_deg": 5,
        "noise_pct": 0.3,
        "calibration_uncertainty_pct": 2,
        "drift_limit_pct": 5,
    },
}


def cimel_channel(name: str) -> dict[str, Any]:
    """Return typical settings for a Cimel's channel that is named by its wavelength, like 440 or 1020i."""
    nm = int(name.removesuffix("i"))
    in_the_band = WATER_BAND_NM[0] < nm < WATER_BAND_NM[1]
    return dict(PRESETS["cimel-ce318"]["channels"]["935"]) if in_the_band else {"wavelength_nm": nm}


def with_preset(table: dict[str, Any]) -> dict[str, Any]:
    """Return an instrument's table laid over the preset of its model.

    If the table has channels, they replace the preset's. They still take their widths from the preset's `widths_nm`, by
    wavelength, and other settings from its `channel_defaults`, by name.
    """
    preset = dict(PRESETS[table["model"]])
    widths, defaults = preset.pop("widths_nm", {}), preset.pop("channel_defaults", {})

    def completed(name: str, channel: Any) -> Any:
        nm = channel.get("wavelength_nm") if isinstance(channel, dict) else None
        if not isinstance(nm, int | float):
            return channel
        near = ({"fwhm_nm": width} for centre, width in widths.items() if abs(nm - centre) < SAME_FILTER * centre)
        return next(near, {}) | defaults.get(name, {}) | channel

    merged = preset | table
    if isinstance(merged.get("channels"), dict):
        merged["channels"] = {name: completed(name, channel) for name, channel in merged["channels"].items()}
    return merged
