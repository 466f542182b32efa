"""From what the caller passes to the fixes in it: paths, folders, patterns, and kinds of file."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xrda.errors import InputError
from xrda.progress import progress
from xrda.store.replacing import is_zarr
from xrda.tracks.dates import DateOrderError
from xrda.tracks.layouts import read_dataset
from xrda.tracks.positions import check_positions
from xrda.tracks.records import NotTracksError, Reading, Records, counted, listed
from xrda.tracks.tables import read_frame
from xrda.tracks.text import read_text

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".nc", ".nc4", ".cdf", ".netcdf", ".zarr")
_COMPRESSED = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
_DECOMPRESS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_NOT_LISTS = (bytes, Mapping, io.IOBase, xr.DataArray)
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_UNSUPPORTED = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as CSV",
    b"PAR1": "Parquet. Read it with pandas.read_parquet, and pass on the DataFrame",
}


@dataclass
class _Source:
    content: Path | xr.Dataset | pd.DataFrame
    optional: bool = False  # Found in a folder or by a pattern, not named by the caller.


def read_sources(source: Any, reading: Reading) -> list[Records]:
    """The fixes of each file, Dataset or DataFrame. Those with no ids are named after it."""
    sources = list(_expand(source))
    if not sources:
        raise InputError("The list of sources is empty. Give at least one file of tracks.")
    read: dict[int, Records] = {}
    unsettled: dict[int, DateOrderError] = {}
    skipped: dict[str, NotTracksError] = {}
    for number, one in enumerate(progress(sources, "Reading tracks")):
        try:
            read[number] = _read(one.content, reading)
        except DateOrderError as error:
            unsettled[number] = error
        except NotTracksError as error:
            if not (one.optional and isinstance(one.content, Path)):
                raise InputError(str(error)) from None
            skipped[one.content.name] = error
    for number, doubt in unsettled.items():  # The other files may have shown the order of dates.
        if len(reading.date_orders) != 1:
            raise InputError(str(doubt))
        settled = replace(reading, time_format=next(iter(reading.date_orders)))
        read[number] = _read(sources[number].content, settled)
    if skipped:
        reason = next(iter(skipped.values()))
        if not read:
            raise InputError(f"None of the files found holds tracks. {reason}")
        reading.notes.append(
            f"Passed over {counted(len(skipped), 'file')} with no tracks "
            f"({listed(skipped, 5)}). {reason}"
        )
    names = _names(sources)
    return [_named(read[number], names[number], alone=len(read) == 1) for number in sorted(read)]


def _expand(source: Any) -> Iterator[_Source]:
    if isinstance(source, xr.Dataset | pd.DataFrame):
        yield _Source(source)
    elif isinstance(source, str | os.PathLike):
        yield from _expand_path(os.fspath(source))
    elif isinstance(source, Iterable) and not isinstance(source, _NOT_LISTS):
        for item in source:
            yield from _expand(item)
    else:
        raise InputError(
            f"Cannot read tracks from a value of type {type(source).__name__}. Give a path, a "
            "pattern, a folder, a Dataset, a DataFrame, or a list of those."
        )


def _expand_path(text: str) -> list[_Source]:
    if re.match(r"\w\w+://", text):
        raise InputError(f"{text} is an address, not a file. Download it, and give the path.")
    path = Path(os.path.expanduser(text))  # noqa: PTH111  (Path's own raises for unknown users.)
    try:
        if text and path.is_dir() and not is_zarr(path):
            return [_Source(member, optional=True) for member in _members(path)]
        if text and path.exists():
            return [_Source(path)]
    except OSError as error:
        raise InputError(f"{text} cannot be opened: {error.strerror}. Check the path.") from None
    matches = sorted(glob.glob(str(path), recursive=True)) if text else []  # noqa: PTH207
    if not matches:
        problem = "matches no file" if re.search(r"[*?]", text) else "does not exist"
        raise InputError(f"{text or repr(text)} {problem}. Check the path.")
    found = [
        member
        for match in map(Path, matches)
        for member in (_members(match) if match.is_dir() and not is_zarr(match) else [match])
    ]
    return [_Source(member, optional=True) for member in dict.fromkeys(found)]


def _members(folder: Path) -> list[Path]:
    members = [
        path
        for path in sorted(folder.iterdir())
        if not path.name.startswith(".")
        and (
            is_zarr(path)
            if path.is_dir()
            else _COMPRESSED.sub("", path.name).lower().endswith(_SUFFIXES)
        )
    ]
    if not members:
        raise InputError(
            f"The folder {folder} holds no file of tracks ({', '.join(_SUFFIXES)}). Name the "
            f'files, or reach into subfolders with a pattern such as "{folder}/**/*.csv".'
        )
    return members


def _read(content: Path | xr.Dataset | pd.DataFrame, reading: Reading) -> Records:
    try:
        if isinstance(content, xr.Dataset):
            fixes = read_dataset(content, reading)
        elif isinstance(content, pd.DataFrame):
            fixes = read_frame(content, reading)
        else:
            fixes = _read_path(content, reading)
        check_positions(fixes)
    except InputError as error:
        if isinstance(content, Path):
            raise type(error)(f"{content}: {error}") from None
        raise
    return fixes


def _read_path(path: Path, reading: Reading) -> Records:
    if path.is_dir():
        return _read_store(path, reading, engine="zarr", consolidated=False)
    try:
        with path.open("rb") as file:
            content = file.read(8)
            if content.startswith(_NETCDF):
                return _read_store(path, reading, engine="netcdf4")
            content += file.read()
        for magic, decompress in _DECOMPRESS.items():
            if content.startswith(magic):
                content = decompress(content)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"The file cannot be read ({error}). Check that it is whole.") from None
    if content.startswith(_NETCDF):
        return _read_store(memoryview(content), reading, engine="netcdf4")
    if content[257:262] == b"ustar":
        raise NotTracksError("The file is a tar archive. Unpack it first.")
    if kind := _UNSUPPORTED.get(content[:4]):
        raise NotTracksError(f"The file is {kind}.")
    return read_text(content, reading)


def _read_store(store: Any, reading: Reading, **options: Any) -> Records:
    # Undecoded, because one odd attribute or undeclared fill value stops xarray's decoding.
    try:
        dataset = xr.open_dataset(store, decode_cf=False, **options)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"It cannot be opened ({error}). Check that it is whole.") from None
    with dataset:
        try:
            return read_dataset(dataset, reading)
        except (OSError, RuntimeError) as error:
            raise InputError(f"Its data are damaged ({error}). Copy it again.") from None


def _names(sources: list[_Source]) -> list[str]:
    """A name for each source: the file's stem, with its folders if another has the same stem."""
    paths = [one.content.absolute() if isinstance(one.content, Path) else None for one in sources]
    stems = {path: Path(_COMPRESSED.sub("", path.name)).stem for path in paths if path}
    uses = Counter(stems.values())
    if shared := [path for path, stem in stems.items() if uses[stem] > 1]:
        root = os.path.commonpath(shared)
        stems |= {path: path.relative_to(root).as_posix() for path in shared}
    return [stems[path] if path else str(number) for number, path in enumerate(paths)]


def _named(fixes: Records, name: str, alone: bool) -> Records:
    if fixes.has_ids or (alone and fixes.labels != [""]):
        return fixes
    return replace(fixes, labels=[f"{name}/{label}" if label else name for label in fixes.labels])
