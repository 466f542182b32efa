"""The command line. It parses and prints; the work is done by the calls that Python users make."""

import re
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import xarray as xr

import xrda
from xrda.errors import InputError, XrdaWarning

PATH = click.Path(path_type=Path)
METHODS = {"cells": "LocalCells", "lagrangian": "Lagrangian", "spectral": "SpectralMoments"}
SCHEDULERS = ("threads", "processes", "synchronous")
FIGURES = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff")


def _options(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _numbers(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    return text and text.replace(",", " ").split()


READING = {
    "id": "The column that tells tracks apart.",
    "time": "The column of times, or several joined by commas.",
    "lon": "The column of longitudes.",
    "lat": "The column of latitudes.",
    "time_format": "dayfirst, monthfirst, a strptime pattern, or as in 'days since 1950-01-01'.",
    "encoding": "The encoding of a text file.",
    "max_speed": "A step faster than this, in m/s, is impossible; inf keeps all.  [default: 5]",
}
reading = _options(
    *(
        click.option(
            f"--{name.replace('_', '-')}", type=float if name == "max_speed" else str, help=text
        )
        for name, text in READING.items()
    )
)
mapping = _options(
    click.argument("tracks", nargs=-1, required=True),
    click.option("--start", help="The first instant to use, as in 2012-08-10 or 2012-08-10T06:00."),
    click.option("--end", help="The last instant to use."),
    click.option("--bbox", metavar="W,S,E,N", callback=_numbers, help="The region, in degrees."),
    click.option("--step", help="The time between maps, as in 3h."),
    click.option("--resolution", help="The spacing of the grid, as in 5km."),
    click.option(
        "--method",
        type=click.Choice(METHODS),
        help="Local cells (the default), or a filter of LEMDA on a periodic box.",
    ),
    click.option(
        "--smooth/--no-smooth",
        default=None,
        help="Whether a map uses later fixes too, as by default.",
    ),
    click.option("--prior", type=PATH, help="Take the prior from this result, and fit none."),
    click.option(
        "--scheduler",
        default="threads",
        show_default=True,
        help="threads, processes, synchronous, or the address of a dask scheduler.",
    ),
    reading,
)
overwriting = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(xrda.__version__, prog_name="xrda")
def xrda_command() -> None:
    """Drifter or floe tracks in, currents with error bars out."""


@xrda_command.command()
@click.option("-o", "--output", type=PATH, required=True, help="The result: .zarr or .nc.")
@mapping
@click.option("--resume", is_flag=True, help="Finish this same run, if it was cut short.")
@click.option("--extend", is_flag=True, help="Add these fixes to the result that is there.")
@overwriting
def assimilate(
    output: Path, resume: bool, extend: bool, overwrite: bool, scheduler: str, **options: Any
) -> None:
    """Map the currents from TRACKS: files, folders or patterns.

    Whatever you leave out is chosen from the tracks.
    """
    from xrda.store.files import output_path

    output_path(output, overwrite=True)
    with _scheduling(scheduler):
        tracks, arguments = _arguments(**options)
        flow = xrda.stream(
            tracks, output, resume=resume, extend=extend, overwrite=overwrite, **arguments
        )
    click.echo(f"{_describe(flow)}\nWrote {output}. Draw it with: xrda plot {output} -o map.png")


@xrda_command.command()
@click.option("-o", "--output", type=PATH, help="A figure to write, such as validation.png.")
@click.option("--folds", default=5, show_default=True, help="How many maps to make.")
@mapping
@overwriting
def validate(
    output: Path | None, folds: int, overwrite: bool, scheduler: str, **options: Any
) -> None:
    """Learn how far to trust the map of TRACKS, by predicting drifters that it never saw."""
    if output:
        _check_figure(output, overwrite)
    with _scheduling(scheduler):
        tracks, arguments = _arguments(**options)
        validation = xrda.validate(tracks, folds=folds, **arguments)
    click.echo(_describe(validation))
    if output:
        _draw(validation, output, overwrite)


@xrda_command.command()
@click.argument("result", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="The figure, such as map.png.")
@click.option("--time", help="The time to draw.  [default: that of the middle fix]")
@click.option("--variable", help="What to draw, such as speed, vorticity or u_std.")
@overwriting
def plot(result: Path, output: Path, overwrite: bool, **options: Any) -> None:
    """Draw a RESULT, or a file of tracks."""
    from xrda.store.files import is_result

    _check_figure(output, overwrite)
    dataset = xrda.open_result(result) if is_result(result) else xrda.open_tracks(result)
    options = {name: value for name, value in options.items() if value is not None}
    if "time" in options and "time" in dataset.coords and dataset["time"].dtype.kind != "M":
        options["time"] = click.FLOAT(options["time"])
    _draw(dataset, output, overwrite, **options)


@xrda_command.command()
@click.argument("file")
@reading
def info(file: str, **options: Any) -> None:
    """Summarise a FILE of tracks, or a result."""
    from xrda.store.files import is_result
    from xrda.tracks.summary import summarise

    if is_result(file):
        click.echo(_describe(xrda.open_result(file)))
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped", XrdaWarning)  # The summary says so.
        click.echo(summarise(xrda.open_tracks(file, **options)))


@xrda_command.command()
@click.option("-o", "--output", type=PATH, default="demo", show_default=True, help="A folder.")
@overwriting
def demo(output: Path, overwrite: bool) -> None:
    """Map some synthetic drifters, and leave their tracks, the result and a picture."""
    from xrda.store.replacing import check_target, replacing

    package, name = Path(__file__).parent, "synthetic-drifters.csv"
    source = package / name if (package / name).exists() else package.parent / "data" / name
    tracks, result, figure = output / name, output / "currents.zarr", output / "currents.png"
    output.mkdir(parents=True, exist_ok=True)
    for path in (tracks, result, figure):
        check_target(path, overwrite=overwrite)
    with replacing(tracks, overwrite=overwrite) as draft:
        shutil.copyfile(source, draft)
    for command in (["assimilate", tracks, "-o", result], ["plot", result, "-o", figure]):
        words = [*map(str, command), *["--overwrite"] * overwrite]
        click.secho(f"$ xrda {' '.join(words)}", bold=True)
        xrda_command(words, standalone_mode=False)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake exits with one message and no traceback."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", XrdaWarning)
        warnings.showwarning = lambda text, *_, **__: click.echo(f"Warning: {text}", err=True)
        try:
            xrda_command(arguments, prog_name="xrda")
        except (InputError, OSError) as error:
            message = re.sub(r"^\[Errno \w+\] ", "", str(error))
            click.echo(f"Error: {message}", err=True)
            sys.exit(1)


def _arguments(
    tracks: tuple[str, ...],
    method: str | None,
    smooth: bool | None,
    prior: Path | None,
    **options: Any,
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The tracks, and the other arguments of `assimilate`."""
    from xrda.tracks.window import Window

    columns = {name: options.pop(name) for name in READING}
    Window.of(**options)  # Refuse a bad option before reading a large file.
    model = prior and xrda.open_result(prior).xrda.model
    chosen = None
    if method or smooth is not None:
        chosen = getattr(xrda.methods, METHODS[method or "cells"])(smooth=smooth is not False)
    return xrda.open_tracks(list(tracks), **columns), {"model": model, "method": chosen, **options}


@contextmanager
def _scheduling(scheduler: str) -> Iterator[None]:
    import dask

    if scheduler in ("threads", "synchronous"):
        with dask.config.set(scheduler=scheduler):
            yield
        return
    if scheduler not in SCHEDULERS and ":" not in scheduler:
        raise InputError(
            f"--scheduler {scheduler} is not known. Choose from {', '.join(SCHEDULERS)}, or give "
            "an address such as tcp://127.0.0.1:8786."
        )
    from distributed import Client

    local = {"host": "127.0.0.1", "threads_per_worker": 1, "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # Any port that is free.
    # Dask would have its workers hand every freed array back to the system, which is slow.
    keep_freed_memory = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
    with (
        dask.config.set(keep_freed_memory),
        Client(**local) if scheduler == "processes" else Client(scheduler),
    ):
        yield


def _describe(result: xr.Dataset) -> str:
    from xrda.diagnostics.summary import summarise

    return summarise(result)


def _check_figure(path: Path, overwrite: bool) -> None:
    from xrda.store.replacing import check_target

    if path.suffix[1:].lower() not in FIGURES:
        raise InputError(f"{path} names no format of figure. End it in .png, .pdf or .svg.")
    check_target(path, overwrite=overwrite)


def _draw(dataset: xr.Dataset, path: Path, overwrite: bool, **options: Any) -> None:
    import matplotlib.pyplot as plt

    from xrda.store.replacing import replacing

    plt.switch_backend("Agg")
    dataset.xrda.plot(**options)
    with replacing(path, overwrite=overwrite) as draft:
        plt.savefig(draft, format=path.suffix[1:].lower(), dpi=130)
    plt.close()
    click.echo(f"Wrote {path}.")
