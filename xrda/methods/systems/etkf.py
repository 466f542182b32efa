"""The ensemble transform Kalman filter, global or local."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xrda.batching import Output, map_kernel
from xrda.errors import InputError, require_choice, require_count, require_memory, require_scalar
from xrda.kernels.systems.transform import rotated, shortfall
from xrda.methods.base import Method, Problem
from xrda.methods.divergence import warn_if_diverged
from xrda.methods.systems.cycling import Cycle, drawn, streams
from xrda.methods.systems.intervals import longest_step, steps_in
from xrda.methods.systems.localisation import Widths, half_widths, local_analyses
from xrda.methods.systems.observations import Observations, read_observations, require_finite
from xrda.methods.systems.results import final_of, finish
from xrda.models.systems.dynamics import Dynamics
from xrda.models.systems.simulation import generator, member_keys
from xrda.models.systems.starts import Prior
from xrda.progress import progress

# Up to this size the final covariance is kept whole. Beyond it, the members carry it.
_DENSE = 100


@dataclass(frozen=True, repr=False, eq=False)
class ETKF(Method):
    """An ensemble that the model carries forward and each observation transforms.

    It is the filter of Bishop, Etherton and Majumdar (2001), and with `localisation` the LETKF of
    Hunt, Kostelich and Szunyogh (2007). It takes any model, and sparse, partial and missing
    observations, which need an `error_std`. It warns if its innovations show that it has diverged.

    Parameters
    ----------
    inflation
        Multiplies the members' departures from their mean, after each analysis that reaches them.
    rotation
        Whether to mix the members at random then, keeping their mean and covariance.
    localisation
        The half-width of the Gaspari-Cohn taper in grid steps, for all of the model's dimensions
        or by name. Observations twice as far away have no effect.
    adaptive_cycles
        An ensemble with no more members than the state has numbers cannot hold its starting
        error, and seldom finds the truth unaided. For this many observation times it is also
        inflated whenever the innovations are significantly too large.
    step
        The longest step of the forecast; by default that of `simulate`.
    ensemble, dim
        Whether to keep the members, as ``<name>_ensemble`` on `dim`.
    chunks
        Members to a dask task in each forecast. The local analyses are cut into as many tasks.
        Lazy observations ignore it, because their own chunks are the tasks.

    >>> from xrda.models import Lorenz63
    >>> truth = Lorenz63().simulate(5, 0.01, interval=0.05)
    >>> posterior = truth[["x"]].xrda.assimilate(Lorenz63(), ETKF(members=30), error_std=0.5)
    >>> bool(xr.corr(posterior.z, truth.z) > 0.9)
    True
    """

    members: int = 50
    inflation: float = 1.0
    seed: int = 0
    rotation: bool = True
    localisation: Widths | None = None
    adaptive_cycles: int = 200
    step: float | None = None
    ensemble: bool = False
    dim: str = "member"
    chunks: int | None = None

    def _check(self) -> None:
        require_count("members", self.members, at_least=2)
        require_scalar("inflation", self.inflation, at_least=1)
        require_count("seed", self.seed, at_least=0)
        require_count("adaptive_cycles", self.adaptive_cycles, at_least=0)
        require_choice("rotation", self.rotation, (False, True))
        require_choice("ensemble", self.ensemble, (False, True))
        widths = self.localisation
        for width in widths.values() if isinstance(widths, Mapping) else [widths]:
            if widths is not None:
                require_scalar("localisation", width, above=0)
        if self.step is not None:
            require_scalar("step", self.step, above=0)
        if self.chunks is not None:
            require_count("chunks", self.chunks)

    def _objection(self, problem: Problem) -> str | None:
        try:
            observations = read_observations(problem)
            if self.localisation is not None:
                half_widths(observations.model._layout, self.localisation)
        except InputError as error:
            return str(error)
        if exact := [name for name, std in observations.error_std.items() if not std]:
            return (
                f"It weighs each observation by its error, but {exact[0]} has none. Give "
                "error_std=; for exact data, a hundredth of their spread serves."
            )
        earlier = final_of(problem, observations, "final_ensemble")
        if earlier is not None and (count := earlier.sizes["particle"]) != self.members:
            return f"initial has {count} members. Continue it with members={count}."
        return None

    def _solve(self, problem: Problem) -> xr.Dataset:
        observations = read_observations(problem)
        model, start, layout = observations.model, observations.start, observations.model._layout
        batch = xr.broadcast(observations.values.isel(time=0, element=0), start.batch())[0]
        self._require_room(observations, batch)
        size, time = layout.size, observations.values["time"].values
        keys = np.arange(size**2) if size <= _DENSE else np.arange(size) * (size + 1)
        inputs = observations.inputs() | {
            "key": (member_keys(batch), []),
            "keys": (xr.DataArray(keys, dims="entry"), ["entry"]),
        }
        done = 0
        if (earlier := final_of(problem, observations, "final_ensemble")) is not None:
            inputs["states"] = earlier, ["particle", "state"]
            assert problem.initial is not None
            done = int(problem.initial["final_count"].max()) - int(start.time == time[0])
        outputs = layout.outputs("time", std=True) | {
            "innovation_ratio": Output(("time",)),
            "final_mean": Output(("state",)),
            "final_covariance": Output(("entry",)),
            "final_ensemble": Output(("particle", "state")),
        }
        sizes = {"particle": self.members, **layout.sizes}
        if self.ensemble:
            outputs |= {f"{k}_ensemble": v for k, v in layout.outputs(self.dim, "time").items()}
            sizes[self.dim] = self.members
        lazy = any(array.chunks for array, _ in inputs.values())
        method = self.replace(chunks=None) if lazy else self
        kernel = partial(_assimilate, method, model, observations.start_time, start.informed, done)
        result = map_kernel(kernel, inputs, outputs, sizes)
        if self.ensemble:
            result.coords[self.dim] = np.arange(self.members)
            for name in layout.variables:
                result[f"{name}_ensemble"].attrs["long_name"] = f"members of {name}"
        return finish(result.assign(final_count=done + len(time)), observations, keys)

    def _require_room(self, observations: Observations, batch: xr.DataArray) -> None:
        layout, count = observations.model._layout, observations.values.sizes["time"]
        if self.ensemble and self.dim in (*batch.dims, *layout.sizes, "time", "particle", "state"):
            raise InputError(
                f'There is already a dimension {self.dim!r}. Name a new one: ETKF(dim="draw").'
            )
        held = 1 if batch.chunks else batch.size
        per_element = (held + 1) * count * (3 + self.ensemble * self.members) + 12 * self.members
        require_memory(
            8 * layout.full_size * per_element,
            f"{self.members:,} members of {layout.size:,} numbers at {count:,} times",
            "Use fewer members or times; ensemble=False needs least.",
        )


def _assimilate(
    method: ETKF,
    model: Dynamics,
    now: float,
    informed: bool,
    done: int,
    time: np.ndarray,
    values: np.ndarray,
    error_variance: np.ndarray,
    key: np.ndarray,
    keys: np.ndarray,
    states: np.ndarray | None = None,
    **prior: np.ndarray,
) -> dict[str, np.ndarray]:
    require_finite(model, time, values)
    layout, members, longest = model._layout, method.members, longest_step(model, method.step)
    if states is None:
        states = drawn(Prior(layout, **prior), members, generator("ETKF start", method.seed, key))
    observed = np.flatnonzero(~np.isnan(values).all(axis=0))
    y, seen = np.nan_to_num(values[:, observed]), ~np.isnan(values[:, observed])
    seen[0] &= not (informed and now == time[0])
    weights = seen / np.sqrt(error_variance[observed] * (members - 1))
    analyses = []
    if method.localisation is not None:
        analyses = local_analyses(layout, method.localisation, observed)
    cycle = Cycle(model, members, method.chunks, analyses)

    (means, variances), misfit = np.empty((2, *values.shape)), np.zeros(len(time))
    kept = np.empty((members, len(time) * method.ensemble, layout.full_size))
    counts, ones = seen.sum(axis=1), np.full(members, 1 / members)
    randomness = streams(generator("ETKF", method.seed, key), done)
    for j in progress(range(len(time)), "filter"):
        rng = next(randomness)
        if interval := time[j] - now:
            count = steps_in(interval, longest)
            states, now = cycle.forecast(states, now, interval / count, count, rng), time[j]
        if counts[j]:
            predicted = layout.with_fields(states)[:, observed]
            expected = ones @ predicted
            S, d = (predicted - expected) * weights[j], (y[j] - expected) * weights[j]
            misfit[j] = (members - 1) * d @ (d / (1 + np.vecdot(S.T, S.T)))
            anomalies, reached = states - ones @ states, cycle.reached(seen[j])
            if members <= layout.size and done + j < method.adaptive_cycles:
                factor = shortfall(S, d, counts[j])
                extra = (factor - 1) * reached * anomalies
                states, anomalies, S = states + extra, anomalies + extra, factor * S
            states = states + cycle.increments(anomalies, S, d)
            mean = ones @ states
            anomalies = method.inflation**reached * (states - mean)
            states = mean + (rotated(anomalies, rng) if method.rotation else anomalies)
        full = layout.with_fields(states)
        means[j] = ones @ full
        variances[j] = ones @ (full - means[j]) ** 2
        if method.ensemble:
            kept[:, j] = full
    warn_if_diverged(
        time, misfit, counts, "Use more members, more inflation or localisation; check error_std."
    )
    mean = means[-1, : layout.size]
    anomalies, (row, column) = (states - mean) / math.sqrt(members - 1), np.divmod(keys, len(mean))
    return {
        **layout.unpack(means, variances * members / (members - 1)),
        **{f"{k}_ensemble": v for k, v in (layout.unpack(kept) if method.ensemble else {}).items()},
        "innovation_ratio": misfit / np.where(counts, counts, np.nan),
        "final_mean": mean,
        "final_covariance": np.vecdot(anomalies.T[row], anomalies.T[column]),
        "final_ensemble": states,
    }
