"""What the five filters share: everything but the forecast of the mean and the covariance."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xrda.batching import Output, map_kernel
from xrda.errors import InputError, require_choice, require_memory, warn
from xrda.kernels.closures.analysis import Sensor
from xrda.kernels.closures.closed import ClosedEquations
from xrda.kernels.closures.exact import Mode
from xrda.kernels.closures.tables import restrict
from xrda.kernels.systems.stepping import Table
from xrda.methods.base import Method, Problem
from xrda.methods.closures.bank import Bank, whole_fields
from xrda.methods.divergence import DIVERGED, warn_if_diverged
from xrda.methods.systems.observations import Observations, read_observations, require_finite
from xrda.methods.systems.results import finish
from xrda.models.systems.starts import Prior, keys_of
from xrda.models.systems.system import System
from xrda.progress import progress

# The covariance entries that one call of a compiled filter records.
_PER_CALL = 2**17


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MomentFilter(Method):
    """Forecasts a mean and a covariance to each time, and updates them by (8) to (10)."""

    covariance: bool = False

    def _check(self) -> None:
        require_choice("covariance", self.covariance, (False, True))

    def _forecaster(
        self, model: System, table: Table, longest: float
    ) -> tuple[ClosedEquations | Mode, np.ndarray]:
        """The filter of one independent part, and the order in which it takes the elements.

        Raises `InputError` if the part, or an interval as long as `longest`, does not suit it.
        """
        raise NotImplementedError

    def _objection(self, problem: Problem) -> str | None:
        model = problem.model
        if not isinstance(model, System):
            return f"It needs a model written as equations, which {type(model).__name__} is not."
        try:
            observations = read_observations(problem)
            time = observations.values["time"].values
            longest = np.diff(time, prepend=observations.start_time).max()
            for part in _bank(model, observations).parts:
                self._forecaster(model, restrict(model._table, part), longest)
        except InputError as error:
            return str(error)
        return None

    def _solve(self, problem: Problem) -> xr.Dataset:
        observations, model = read_observations(problem), problem.model
        assert isinstance(model, System)
        layout, values, parts = model._layout, observations.values, _bank(model, observations).parts
        count, largest = values.sizes["time"], max(map(len, parts))
        batch = 1 if values.chunks else math.prod(values.shape) // count // layout.full_size
        per_time = (batch + 1) * (3 * layout.full_size + self.covariance * layout.size**2)
        require_memory(
            8 * (count * per_time + 40 * largest**2),
            f"{count:,} times with a covariance of {largest:,} numbers",
            "Use fewer times or covariance=False; for a large model, use ETKF.",
        )
        keys = np.sort(np.concatenate([keys_of(part, layout.size).ravel() for part in parts]))
        outputs = layout.outputs("time", std=True) | {
            "log_likelihood": Output(("time",)),
            "final_mean": Output(("state",)),
            "final_covariance": Output(("entry",)),
        }
        if self.covariance:
            outputs["covariance"] = Output(("time", "state", "other_state"))
        start = observations.start_time, observations.start.informed
        result = map_kernel(
            partial(_assimilate, self, model, whole_fields(observations), *start),
            observations.inputs()
            | {
                "given": (xr.DataArray(observations.given, dims="element"), ["element"]),
                "keys": (xr.DataArray(keys, dims="entry"), ["entry"]),
            },
            outputs,
            layout.sizes | ({"other_state": layout.size} if self.covariance else {}),
        )
        return finish(result, observations, keys)


def _bank(model: System, observations: Observations) -> Bank:
    return Bank.of(model, observations.given, observations.start.keys, whole_fields(observations))


def _assimilate(
    method: MomentFilter,
    model: System,
    whole: list[str],
    start_time: float,
    informed: bool,
    time: np.ndarray,
    values: np.ndarray,
    error_variance: np.ndarray,
    given: np.ndarray,
    keys: np.ndarray,
    **start: np.ndarray,
) -> dict[str, np.ndarray]:
    require_finite(model, time, values)
    layout, prior, times = model._layout, Prior(model._layout, **start), np.append(start_time, time)
    bank = Bank.of(model, given, prior.keys, whole)
    y, variance, unexplained = bank.measurements(layout, values, error_variance)
    if informed and start_time == time[0]:
        y[0], unexplained[0] = np.nan, 0.0
    means, variances = np.empty((len(time), layout.size)), np.zeros(values.shape)
    full = np.zeros((len(time), layout.size, layout.size) if method.covariance else 0)
    final, scores = np.empty(len(keys)), np.zeros((len(time), 3))
    for part, rows in progress(list(zip(bank.parts, bank.rows, strict=True)), "parts"):
        table = restrict(model._table, part)
        forecaster, order = method._forecaster(model, table, np.diff(times).max())
        part = part[order]
        sensor = Sensor.of(bank.G[rows].toarray()[:, part], variance[rows])
        (mean, R), (fields, matrix) = prior.of(part), layout.fields_of(part)
        stride = max(_PER_CALL // (len(part) * (len(part) + len(fields))), 1)
        for first in progress(range(0, len(time), stride), "filter"):
            now = slice(first, first + stride)
            seen = np.ascontiguousarray(y[now, rows])
            record = forecaster.filter(mean, R, times[first : first + stride + 1], seen, sensor)
            means[now, part], variances[now, part] = (
                record.means,
                record.covariances.diagonal(0, 1, 2),
            )
            variances[now, fields] += np.vecdot(matrix @ record.covariances, matrix)
            scores[now] += record.scores
            if method.covariance:
                full[now, part[:, None], part] = record.covariances
            mean[:], R[:] = record.means[-1], record.covariances[-1]
        final[np.searchsorted(keys, keys_of(part, layout.size))] = R
    _report(type(method).__name__, time, scores)
    return layout.unpack(layout.with_fields(means), variances) | {
        "log_likelihood": scores[:, 0] + unexplained,
        "covariance": full,
        "final_mean": means[-1],
        "final_covariance": final,
    }


def _report(name: str, time: np.ndarray, scores: np.ndarray) -> None:
    advice = "Check error_std and the model's parameters, or observe more often."
    if (lost := np.isnan(scores[:, 0])).any():
        warn(
            f"{DIVERGED}: {name}'s forecast overflowed at time {time[lost.argmax()]:g}, and the "
            f"result is NaN from there. {advice}"
        )
    else:
        warn_if_diverged(time, scores[:, 1], scores[:, 2], advice)
