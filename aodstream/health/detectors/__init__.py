"""The one list of detectors. Each module's DETECTOR gives its kinds, state, wording, resets and symptoms."""

from importlib import import_module
from typing import Any

from aodstream.health.detector import Detector

# In the order in which they run: a broken channel is known before it can mislead the others.
_LISTED = (
    "channels",
    "dark_level",
    "noise",
    "beam",
    "clock",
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
DETECTORS: tuple[Detector[Any], ...] = tuple(import_module(f"{__name__}.{name}").DETECTOR for name in _LISTED)
CAUSES = {(cause.kind, cause.name): cause for detector in DETECTORS for cause in detector.causes}
