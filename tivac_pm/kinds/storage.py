"""Results as netCDF files."""

import os

import numpy as np
import xarray as xr

from tivac_pm.errors import TivacError, quoted
from tivac_pm.kinds.members import kind_of
from tivac_pm.results.tabular import as_result
from tivac_pm.support.atomic import as_path, replacing


def save(fit: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result. A file already at ``path`` is replaced only once the new one is whole."""
    content = to_bytes(fit)
    with replacing(as_path(path)) as scratch:
        scratch.write_bytes(content)


def to_bytes(fit: xr.Dataset) -> bytes:
    """The file's contents. HDF5 recovers badly from a full disk, so it writes to memory."""
    kind_of(fit := as_result(fit))
    try:
        return bytes(fit.to_netcdf(engine="h5netcdf"))
    except (TypeError, ValueError) as error:
        raise TivacError(f"The result holds something that netCDF cannot store: {error}") from error


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that ``save`` or ``tivac fit`` wrote. Nothing in the file is run as code."""
    file = as_path(path)
    shown = quoted(file)
    try:
        handle = file.open("rb")
    except OSError as error:
        raise TivacError(f"Cannot read {shown}: {error.strerror}.") from error
    try:
        with handle:
            fit = xr.load_dataset(handle, engine="h5netcdf", phony_dims="sort")
    except (KeyError, OSError, RuntimeError, ValueError) as error:
        raise TivacError(
            f"{shown} is not a tivac-pm result: it is not netCDF, or is damaged or cut short."
        ) from error
    fit.attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in fit.attrs.items()}
    kind_of(fit, shown)
    return fit.drop_encoding()
