"""Noise levels from the data, by maximum likelihood."""

import warnings
from collections.abc import Mapping

import numpy as np
import scipy.optimize
import xarray as xr

from xrda.errors import InputError, warn
from xrda.methods.base import Problem, check_time, checked_error
from xrda.methods.divergence import DIVERGED
from xrda.methods.systems.conditional_gaussian import ConditionalGaussian
from xrda.models.systems.system import System
from xrda.models.systems.unknowns import require_parameters

# The search covers this factor either way from the model's present values.
_REACH = 1e4


def estimate_noise(
    observations: xr.Dataset,
    model: System,
    *names: str,
    error_std: float | Mapping[str, float] | None = None,
) -> System:
    """The model with the named parameters, by default "noise", at their most likely values.

    The likelihood is that of `ConditionalGaussian`, summed over any batch, so it serves for the
    noise of hidden variables too, and for any other positive parameter. If drift parameters are
    unknown as well, pass ``model.with_unknown(...)``, and they are integrated out. The search
    starts from the model's values, or from 1 where those are 0.

    >>> from xrda.models import Lorenz63
    >>> observations = Lorenz63(noise=5).simulate(10, 1e-3)[["x"]]
    >>> round(estimate_noise(observations, Lorenz63(noise=1)).noise)
    5
    """
    if not isinstance(model, System):
        raise InputError(
            f"model is a {type(model).__name__}. Give the observations, then a System."
        )
    names = names or ("noise",)
    require_parameters(model, names)
    first = [np.asarray(model._parameters()[name]) for name in names]
    ends = np.cumsum([value.size for value in first])
    flat = np.concatenate([np.abs(value).ravel() for value in first])
    origin, observations = np.log(np.where(flat > 0, flat, 1)), observations.compute()

    def with_values(logs: np.ndarray) -> System:
        parts = np.split(np.exp(logs), ends[:-1])
        values = {n: p.reshape(f.shape) for n, p, f in zip(names, parts, first, strict=True)}
        return model._with_parameters(**values).replace()

    check_time(observations)
    method = ConditionalGaussian()
    problem = Problem(
        observations, with_values(origin), checked_error(error_std, observations), None
    )
    if objection := method._objection(problem):
        raise InputError(
            f"The likelihood needs ConditionalGaussian, which cannot be used. {objection}"
        )

    def misfit(logs: np.ndarray) -> float:
        with warnings.catch_warnings():  # Most trials are poor, as they should be.
            warnings.filterwarnings("ignore", DIVERGED)
            result = method._solve(problem._replace(model=with_values(logs)))
        return -float(result["log_likelihood"].sum())

    # Far from the answer the misfit grows exponentially, so a gradient would mislead.
    reach = np.log(_REACH)
    best = scipy.optimize.minimize(
        misfit,
        origin,
        method="Nelder-Mead",
        bounds=np.column_stack([origin - reach, origin + reach]),
        options={
            "initial_simplex": origin + np.eye(len(origin) + 1, len(origin), -1),
            "xatol": 2e-3,
            "fatol": 1e-2,
            "maxfev": 400 * len(origin),
        },
    )
    if not best.success or np.isclose(np.abs(best.x - origin), reach).any():
        warn(
            f"The likelihood has no clear maximum in {', '.join(names)} within a factor of "
            f"{_REACH:g} of the model's values. Start nearer, use a longer record, or name fewer."
        )
    return with_values(best.x)
