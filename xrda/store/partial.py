"""A Zarr store that is written block by block, and is sound whenever its writer is killed.

Appending is not safe, so the arrays are allocated first, for all times, and filled with NaN. Zarr
replaces each file in one move. After a block, its checkpoint is written, and last of all the mark
that names it; what lies past the mark is simply written again.
"""

import json
import os
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from xrda.store.chunks import chunk_shape, chunked
from xrda.store.encoding import encode
from xrda.store.files import PARTIAL, RUN, read, write
from xrda.store.replacing import drafting, is_zarr, remove

PROGRESS = "progress"  # A group: its attributes are the mark, and its folder has the checkpoint.
NOTICE = "This store is unfinished: its later times are NaN. Resume the run that was writing it."


class PartialStore(NamedTuple):
    """Times before `done()` are written. A checkpoint is a result cut down to its last time."""

    path: Path

    def attrs(self) -> dict[str, Any]:
        """Empty if there is no store."""
        return dict(self._group().attrs) if is_zarr(self.path) else {}

    def allocate(self, sample: xr.Dataset, time: xr.Variable, run: dict[str, Any]) -> None:
        """Make the store from a `sample` of the result, at any of its times, and all the times."""
        stored = encode(sample)
        timed = {n: v for n, v in stored.variables.items() if "time" in v.dims and n != "time"}
        empty = stored.drop_vars([*timed, "time", *_finals(stored)])
        empty = chunked(
            empty.compute().assign_coords(time=("time", time.data, stored["time"].attrs))
        )
        empty["time"].encoding["_FillValue"] = None
        for name, variable in timed.items():
            shape = [len(time) if dim == "time" else n for dim, n in variable.sizes.items()]
            dtype = variable.dtype if variable.dtype.kind == "f" else float  # Only floats have NaN.
            chunks = {"chunks": tuple(chunk_shape(variable).values())}
            nothing = da.empty(shape, dtype=dtype, chunks=-1)
            empty[name] = xr.Variable(variable.dims, nothing, variable.attrs, chunks)
        empty = empty.set_coords([name for name in timed if name in stored.coords])
        empty.attrs |= {PARTIAL: NOTICE, RUN: json.dumps(run)}
        with drafting(self.path) as draft:
            empty.to_zarr(draft, zarr_format=2, consolidated=True, compute=False)
            zarr.create_group(draft / PROGRESS, zarr_format=2, attributes={"done": 0})

    def done(self) -> int:
        return int(self._group(PROGRESS).attrs["done"])  # type: ignore[arg-type]

    def checkpoint(self) -> xr.Dataset:
        with read(self._checkpoint_path(self.done()), "netcdf4") as checkpoint:
            return checkpoint.load()

    def write(self, block: xr.Dataset, start: int) -> None:
        """Put these times in place, from the index `start`. They count once they are marked."""
        where = slice(start, start + block.sizes["time"])
        for name, variable in encode(block).variables.items():
            if "time" in variable.dims and name != "time":
                array = zarr.open_array(self.path / str(name), mode="r+")
                dims: Any = array.attrs["_ARRAY_DIMENSIONS"]
                region = tuple(where if dim == "time" else slice(None) for dim in dims)
                array[region] = variable.transpose(*dims).values

    def mark(self, done: int, checkpoint: xr.Dataset) -> None:
        before = self.done()
        remove(self._checkpoint_path(done))
        write(checkpoint, self._checkpoint_path(done), "netcdf4")  # One file is quicker than Zarr.
        self._group(PROGRESS).attrs["done"] = done
        remove(self._checkpoint_path(before))

    def inherit(self, earlier: xr.Dataset, source: Path, count: int) -> None:
        """Take the first `count` times from an earlier result, sharing its files where it can."""
        for name, variable in encode(earlier).variables.items():
            if "time" not in variable.dims or name == "time":
                continue
            array, axis = (
                zarr.open_array(self.path / str(name), mode="r+"),
                variable.get_axis_num("time"),
            )
            run, shared = array.chunks[axis], 0
            if _alike(source / str(name), self.path / str(name)):
                shared = count // run
                for file in (source / str(name)).glob("[0-9]*[0-9]"):
                    if int(file.name.split(".")[axis]) < shared:
                        _link(file, self.path / str(name) / file.name)
            for start in range(shared * run, count, run):
                where = (slice(None),) * axis + (slice(start, min(start + run, count)),)
                array[where] = variable[where].values

    def finish(self) -> None:
        """Add the final state and declare the store whole. Cut short, it may be called again."""
        if PARTIAL in (attrs := self.attrs()):
            final, scratch = encode(self.checkpoint()), self.path / PROGRESS / "final"
            remove(scratch)
            chunked(final[_finals(final)]).to_zarr(scratch, zarr_format=2, consolidated=False)
            for name in _finals(final):
                shutil.rmtree(self.path / name, ignore_errors=True)
                (scratch / name).rename(self.path / name)
            kept = {name: attrs[name] for name in ("coordinates", RUN) if name in attrs}
            self._group().attrs.put(_plain(final.attrs) | kept)
        shutil.rmtree(self.path / PROGRESS, ignore_errors=True)
        for torn in self.path.rglob("*.partial"):  # Zarr's own drafts, left by a kill.
            torn.unlink()
        zarr.consolidate_metadata(self.path)  # Readers go by this one file.

    def _checkpoint_path(self, done: int) -> Path:
        return self.path / PROGRESS / f"{done}.nc"

    def _group(self, name: str = "") -> zarr.Group:
        return zarr.open_group(self.path / name, mode="r+", use_consolidated=False)


def _finals(stored: xr.Dataset) -> list[str]:
    """The variables of the final state, which are written last."""
    return [str(name) for name in stored.variables if str(name).startswith("final_")]


def _plain(attrs: dict[Any, Any]) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in attrs.items()}


def _alike(one: Path, other: Path) -> bool:
    """Whether two arrays keep their chunks in the same way."""
    if not (one / ".zarray").exists():
        return False
    first, second = (
        json.loads((path / ".zarray").read_text()) | {"shape": 0} for path in (one, other)
    )
    return first == second


def _link(source: Path, target: Path) -> None:
    """A shared file is safe: Zarr never writes into a chunk, but replaces it."""
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
