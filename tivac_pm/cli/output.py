"""The files that ``tivac fit`` writes."""

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile

import xarray as xr

from tivac_pm._files import replacing
from tivac_pm.errors import TivacError
from tivac_pm.results.storage import to_bytes

FILES = ("result.nc", "coefficients.csv", "correlation.csv")
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def require_usable(folder: Path, overwrite: bool, source: Path | None = None) -> None:
    """Refuse a folder that cannot be written, or whose files would be lost."""
    try:
        for path in (folder / name for name in FILES):
            if not path.exists():
                continue
            if path.is_dir() or (source and source.exists() and path.samefile(source)):
                what = "a folder" if path.is_dir() else "the data file"
                raise TivacError(f"{str(path)!r} is {what}. Choose another --out.")
            if not overwrite:
                raise TivacError(
                    f"{str(path)!r} exists. Pass --overwrite to replace the earlier results, "
                    "or choose another --out."
                )
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        TemporaryFile(dir=existing).close()
    except OSError as error:
        raise TivacError(f"Cannot write in {str(folder)!r}: {error.strerror}.") from error


def write(fit: xr.Dataset, folder: Path, overwrite: bool) -> None:
    """Write every file in full before any earlier one is replaced."""
    contents = (to_bytes(fit), _csv(fit, "beta", "term"), _csv(fit, "rho", "profile"))
    require_usable(folder, overwrite)  # another run may have finished meanwhile
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TivacError(f"Cannot create {str(folder)!r}: {error.strerror}.") from error
    with ExitStack() as stack:
        for name, content in zip(FILES, contents, strict=True):
            stack.enter_context(replacing(folder / name)).write_bytes(content)


def _csv(fit: xr.Dataset, curve: str, label: str) -> bytes:
    names = [name for name in fit.data_vars if str(name).split("_")[0] == curve]
    table = fit[names].to_dataframe(dim_order=[label, "time"]).reset_index()
    table[label] = ["'" * text.startswith(_FORMULA_STARTS) + text for text in table[label]]
    return table.to_csv(index=False, lineterminator="\n").encode()
