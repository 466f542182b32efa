"""Saving and opening results."""

import errno
import os
from pathlib import Path

import dask
import xarray as xr

from xrda.errors import InputError
from xrda.progress import task_progress
from xrda.provenance import FORMAT
from xrda.store.chunks import chunked
from xrda.store.encoding import decode, encode
from xrda.store.replacing import beside, check_target, replacing, surviving

ENGINES = {".zarr": "zarr", ".nc": "netcdf4", ".nc4": "netcdf4"}
# Attributes: that a streamed store is not whole yet, and the input and settings of its run.
PARTIAL, RUN = "xrda_partial", "xrda_run"
RESUME = "Wait for its run, or repeat that with resume=True (--resume)."


def save(result: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write Zarr (``.zarr``) or NetCDF (``.nc``), and return the path.

    The file appears whole or not at all, and one that exists is replaced only with `overwrite`.
    """
    target = output_path(path, overwrite=overwrite)
    with replacing(target, overwrite=overwrite) as draft:
        write(result, draft, engine_of(target))
    return target


def write(result: xr.Dataset, path: Path, engine: str) -> None:
    """Write a whole result to a new path, with none of the care of `save`."""
    stored = encode(result)
    with task_progress("writing"):
        if engine == "zarr":
            # Version 2 is the one that every Zarr reader opens without a warning.
            chunked(stored).to_zarr(path, zarr_format=2, consolidated=True)
            return
        try:
            with dask.config.set({"scheduler": "threads"} if _in_processes() else {}):
                stored.to_netcdf(path, engine="netcdf4")
        except RuntimeError as error:
            if "NetCDF" not in str(error):
                raise
            raise OSError(errno.EIO, f"{error}; is the disk full?") from error


def open_result(path: str | os.PathLike[str], *, partial: bool = False) -> xr.Dataset:
    """Open, lazily, what ``Dataset.xrda.save`` or `xrda.stream` wrote.

    A store that a run has not finished is refused, unless `partial`: then its unwritten times are
    NaN.
    """
    path = Path(path).expanduser()
    if not surviving(path).exists():
        if beside(path, "partial").exists():
            raise InputError(f"{path} is unfinished. {RESUME}")
        raise InputError(f"{path} does not exist. Check the name and the working folder.")
    return read(path, engine_of(path), partial=partial)


def read(path: Path, engine: str, *, partial: bool = False) -> xr.Dataset:
    """`open_result`, for a path that exists and may have any name."""
    try:
        stored = xr.open_dataset(surviving(path), engine=engine, chunks={})
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} cannot be read as a result ({error}). Give a file that xrda saved; tracks "
            "are opened by xrda.open_tracks."
        ) from error
    found = stored.attrs.get("xrda_format")
    if found not in range(1, FORMAT + 1):
        stored.close()
        raise InputError(
            f"{path} is not a result: it has no attribute xrda_format. If it holds tracks, "
            "assimilate them first."
            if found is None
            else f"{path} has format {found}, and this xrda reads up to {FORMAT}. Upgrade xrda."
        )
    if PARTIAL in stored.attrs and not partial:
        raise InputError(f"{path} is unfinished. {RESUME} To look at it now, pass partial=True.")
    result = decode(stored)
    result.attrs.pop(RUN, None)
    result.set_close(stored.close)
    return result


def is_result(path: str | os.PathLike[str]) -> bool:
    """Whether xrda saved this or has begun to, in any format, as against a file of tracks."""
    path = Path(path).expanduser()
    if path.name and beside(path, "partial").exists():
        return True
    try:
        with xr.open_dataset(surviving(path), engine=engine_of(path), decode_cf=False) as stored:
            return "xrda_format" in stored.attrs
    except (OSError, ValueError, KeyError):
        return False


def output_path(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """The path, once it is known that a result may be saved there."""
    target = Path(path).expanduser()
    engine_of(target)
    check_target(target, overwrite=overwrite)
    return target


def engine_of(path: Path) -> str:
    if path.suffix.lower() not in ENGINES:
        raise InputError(f"{path} names no format of results. End it in .zarr or .nc.")
    return ENGINES[path.suffix.lower()]


def _in_processes() -> bool:
    """Whether dask is set to a pool of processes, which cannot share a NetCDF file."""
    return dask.config.get("scheduler", None) in ("processes", "multiprocessing")
