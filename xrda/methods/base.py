"""What every method has in common."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xrda.errors import InputError, require_number
from xrda.models.base import Model
from xrda.settings import Settings


class Problem(NamedTuple):
    """The arguments of `assimilate`, after the checks that all methods share.

    `time` is a coordinate of `observations` and increases strictly. `error_std` is None, a
    positive number, or a mapping from observed variables to numbers that are not negative.
    """

    observations: xr.Dataset
    model: Model
    error_std: float | Mapping[str, float] | None
    initial: xr.Dataset | None


class Method(Settings):
    """How a model's state is estimated. Every option of a subclass has a default."""

    def _objection(self, problem: Problem) -> str | None:
        """Why this method cannot solve the problem, as a sentence; None if it can.

        It is asked of every method when one refuses, so it is cheap and computes nothing lazy.
        """
        raise NotImplementedError

    def _suits(self, problem: Problem) -> bool:
        """Whether to advise this method for the problem."""
        return self._objection(problem) is None

    def _solve(self, problem: Problem) -> xr.Dataset:
        """The posterior, labelled. `assimilate` adds the attributes that record the run."""
        raise NotImplementedError


def check_time(observations: xr.Dataset) -> None:
    """Refuse times that are missing or do not increase."""
    if "time" not in observations.indexes or not observations.sizes.get("time"):
        dims = observations["time"].dims if "time" in observations.variables else None
        fix = "Rename one with .rename(t='time'), or label it with .assign_coords(time=...)"
        if dims == ():
            fix = "For a single time, select it in a list: .isel(time=[0])"
        elif dims and "time" not in dims:
            fix = f"Use .swap_dims({dims[0]}='time')"
        raise InputError(
            f"The observations have sizes {dict(observations.sizes)}, but need a dimension `time` "
            f"with its values as a coordinate. {fix}."
        )
    time = observations["time"].values
    if len(wrong := np.flatnonzero(~(time[1:] > time[:-1]))):
        raise InputError(
            f"time goes from {time[wrong[0]]} to {time[wrong[0] + 1]}, but must increase. "
            'Use .sortby("time").drop_duplicates("time").'
        )


def checked_error(
    error_std: float | Mapping[str, float] | None, observations: xr.Dataset
) -> float | Mapping[str, float] | None:
    """`error_std` as floats, or None if it is zero throughout."""
    if error_std is None:
        return None
    if not isinstance(error_std, Mapping):
        require_number("error_std", error_std, at_least=0)
        if np.ndim(error_std):
            raise InputError(
                f"error_std has the shape {np.shape(error_std)}. Give one number, or one for each "
                'observed variable, as in {"x": 0.1, "y": 0.2}.'
            )
        return float(error_std) or None
    for name, value in error_std.items():
        if name not in observations:
            raise InputError(
                f"error_std names {name!r}, which is not observed. "
                f"Use names from {list(observations.data_vars)}."
            )
        require_number(f"error_std[{name!r}]", value, at_least=0)
    errors = {name: float(value) for name, value in error_std.items()}
    return errors if any(errors.values()) else None
