"""The list of all detectors. Each module's DETECTOR gives its causes, wording, state and resets."""

from importlib import import_module

from aodstream.health.detector import AnyDetector

# They run in this order, so that a broken channel is found before it can mislead the later detectors.
_LISTED = (
    "channels",
    "dark_level",
    "noise",
    "beam",
    "clock",
    "clock_signs",
    "pointing",
    "jitter",
    "lamp",
    "response",
    "shadow",
    "battery",
    "stale_input",
    "calibration_age",
    "high_aod",
)
DETECTORS: dict[str, AnyDetector] = {name: import_module(f"{__name__}.{name}").DETECTOR for name in _LISTED}
CAUSES = {(cause.kind, cause.name): cause for detector in DETECTORS.values() for cause in detector.causes}
DETECTOR_OF = {(cause.kind, cause.name): name for name, detector in DETECTORS.items() for cause in detector.causes}
