"""What the readers and the writer of netCDF files share. The library netCDF4 comes with the extra `netcdf`."""

from typing import Any

from aodstream.model.errors import MissingExtraError, WholeFileError

NETCDF_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")  # the first bytes of the classic formats, and of HDF5


def netcdf_library(purpose: str) -> Any:
    """Return the module netCDF4, or raise an error that says that `purpose` needs it."""
    try:
        import netCDF4
    except ImportError:
        raise MissingExtraError("netcdf", purpose) from None
    return netCDF4


def open_netcdf(data: bytes) -> Any:
    """Open a netCDF file from its bytes. Raise WholeFileError if it is damaged."""
    try:
        return netcdf_library("Reading netCDF").Dataset("input", memory=data)
    except OSError as error:
        raise WholeFileError(f"it is damaged netCDF: {error.strerror}") from None
