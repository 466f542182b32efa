"""The one verb: check the input, pair the model with a method, and record the run."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from xrda import methods
from xrda.errors import InputError
from xrda.methods.base import Method, Problem, check_time, checked_error
from xrda.models.base import Model
from xrda.models.currents import Currents
from xrda.provenance import record, recorded
from xrda.store.encoding import is_encoded


def assimilate(
    observations: xr.Dataset,
    model: Model | None = None,
    method: Method | None = None,
    *,
    error_std: float | Mapping[str, float] | None = None,
    initial: xr.Dataset | None = None,
    start: Any = None,
    end: Any = None,
    bbox: Sequence[float] | None = None,
    step: Any = None,
    resolution: float | str | None = None,
) -> xr.Dataset:
    """Estimate what is hidden from what is observed, with error bars.

    Parameters
    ----------
    observations
        Tracks with `lon` and `lat`, or the observed variables of `model` on `time`. NaN means "not
        observed". If they are dask-backed the result is lazy.
    model
        What evolves, from `xrda.models`. For tracks, the default is a fitted `Currents`.
    method
        How it is estimated, from `xrda.methods`. Each model has a default; for tracks it is
        ``LocalCells(smooth=True)``.
    error_std
        The measurement error of the observed variables, for all or by name. For tracks it is in
        metres, and sets a floor to the noise of the prior.
    initial
        An earlier result to continue, or one time of a result to start from. A run keeps its
        `model`, `method` and `error_std`, unless others are given. A map of currents keeps its
        prior and grid, and comes back whole with the new fixes in it.
    start, end
        For tracks: the first and last instants of the fixes to use, in UTC.
    bbox
        For tracks: west, south, east and north of the region to map, in degrees.
    step, resolution
        For tracks: the time between maps, as in "3h", and the spacing of the grid, in metres or
        as in "5km". Each of these five is chosen from the tracks if it is not given.

    Returns
    -------
    A Dataset with the posterior mean of each variable under its own name, and its standard
    deviation as ``<name>_std``. The attributes record the model and the method.

    Examples
    --------
    >>> import xrda
    >>> model = xrda.models.Lorenz63(noise=5.0)
    >>> truth = model.simulate(duration=5, step=1e-3, seed=0)
    >>> posterior = xrda.assimilate(truth[["x"]], model)
    >>> bool(xr.corr(posterior.z, truth.z) > 0.8)
    True
    """
    model, method, error_std = checked_arguments(observations, model, method, error_std, initial)
    window = {"start": start, "end": end, "bbox": bbox, "step": step, "resolution": resolution}
    if model is None or are_tracks(observations, model):
        from xrda.methods.currents.assimilation import assimilate_tracks

        return assimilate_tracks(observations, model, method, error_std, initial, window)
    if given := [name for name, value in window.items() if value is not None]:
        raise InputError(
            f"{given[0]}= is for tracks with `lon` and `lat`, not for {type(model).__name__}. "
            "Select from the observations instead, as in .sel(time=slice(0, 10))."
        )
    method = method or default_method(model)
    check_time(observations)
    problem = Problem(observations, model, error_std, initial)
    if objection := method._objection(problem):
        able = [f"{other.__name__}()" for other in methods._RANKED if other()._suits(problem)]
        advice = f" Methods that would work: {', '.join(able)}." if able else ""
        raise InputError(f"{type(method).__name__} cannot be used here. {objection}{advice}")
    result = method._solve(problem)
    if error_std:
        result = result.assign_attrs(error_std=json.dumps(error_std))
    return record(result, model=model, method=method, seed=getattr(method, "seed", None))


def default_method(model: Model) -> Method:
    return getattr(methods, model._default_method)()


def are_tracks(observations: xr.Dataset, model: Model | None) -> bool:
    """Whether this is a request for a map of real currents."""
    return isinstance(model, Currents | None) or "rowsize" in observations.variables


def checked_arguments(
    observations: Any, model: Any, method: Any, error_std: Any, initial: Any
) -> tuple[Model | None, Method | None, float | Mapping[str, float] | None]:
    """Refuse an argument of the wrong kind. Those left out come from the run to continue."""
    is_table = isinstance(observations, pd.DataFrame)
    other = 'table.set_index("time").to_xarray()' if is_table else 'truth[["x"]]'
    select = f"Use {other}, or for tracks xrda.open_tracks(...)."
    for name, value, kind, fix in (
        ("observations", observations, xr.Dataset, select),
        ("model", model, Model | None, "Give one from xrda.models, and a method as method=."),
        ("method", method, Method | None, "Give one from xrda.methods."),
        ("initial", initial, xr.Dataset | None, "Give an earlier result, or one time of it."),
    ):
        if isinstance(value, type):
            raise InputError(f"{name} is the class {value.__name__}. Call it: {value.__name__}().")
        if not isinstance(value, kind):
            raise InputError(f"{name} cannot be a {type(value).__name__}. {fix}")
        if isinstance(value, xr.Dataset) and is_encoded(value):
            raise InputError(
                f"{name} has its complex variables in two parts, as they are stored. Open it with "
                "xrda.open_result."
            )
    if initial is not None and "final_time" in initial and "xrda_method" in initial.attrs:
        model, method = model or recorded(initial, "model"), method or recorded(initial, "method")
        if error_std is None:
            error_std = json.loads(initial.attrs.get("error_std", "null"))
            if isinstance(error_std, Mapping):
                error_std = {name: std for name, std in error_std.items() if name in observations}
    return model, method, checked_error(error_std, observations)
