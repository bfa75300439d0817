"""Live, cloud-screened aerosol optical depth from sun photometers.

The names in `__all__` are the public Python interface. Everything else is private, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from aodstream.version import __version__

if TYPE_CHECKING:
    from aodstream.batch.api import process_files
    from aodstream.config.settings import load_config
    from aodstream.model.errors import AodstreamError

__all__ = ["AodstreamError", "__version__", "load_config", "process_files"]

# Imported on first use, so that `aodstream --help` does not wait for pvlib.
_HOMES = {"AodstreamError": "model.errors", "load_config": "config.settings", "process_files": "batch.api"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'aodstream' has no attribute '{name}'")
    return getattr(import_module(f"aodstream.{_HOMES[name]}"), name)
