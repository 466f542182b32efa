"""The hybrid filter: part IV of Deng's notes."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xrda.batching import Output, map_kernel
from xrda.errors import InputError, require_count, require_memory, require_scalar, warn
from xrda.methods.base import Method, Problem
from xrda.methods.systems.chains import hidden_field
from xrda.methods.systems.intervals import longest_step, steps_in
from xrda.methods.systems.observations import Observations, read_observations, require_finite
from xrda.methods.systems.particles import Cloud
from xrda.methods.systems.results import finish
from xrda.models.systems.dynamics import Dynamics
from xrda.models.systems.simulation import generator, member_keys
from xrda.models.systems.split import Block
from xrda.models.systems.starts import Prior, keys_of
from xrda.progress import progress

# Resample below this share of the particles; warn below this many effective ones.
_RESAMPLE = 0.5
_COLLAPSED = 2.0


@dataclass(frozen=True, repr=False, eq=False)
class HybridFilter(Method):
    """Particles for the observed variables, each with the closed formulae (5) for the rest.

    It takes sparse, gappy and noisy observations of a conditionally Gaussian model. Between them
    its `members` particles move by steps of at most `step`, by default a tenth of the model's
    fastest time scale; they are drawn towards the next observation, and weighted for that.
    `sampled` names unobserved variables to carry as particles too, where the model is not
    conditionally Gaussian otherwise.

    The result has each variable's mean and `_std` over the mixture, `log_likelihood`, and
    `effective_sample_size`. Particles are resampled whenever that falls below half their number.

    >>> from xrda.models import Dyad
    >>> sparse = Dyad().simulate(5, 0.01, interval=0.25)[["v1"]]
    >>> posterior = sparse.xrda.assimilate(Dyad(), HybridFilter(members=200), error_std=0.3)
    >>> bool(posterior.effective_sample_size.mean() > 50)
    True
    """

    members: int = 1000
    step: float | None = None
    sampled: tuple[str, ...] = ()
    seed: int = 0

    def _check(self) -> None:
        require_count("members", self.members, at_least=2)
        require_count("seed", self.seed, at_least=0)
        if self.step is not None:
            require_scalar("step", self.step, above=0)
        if isinstance(self.sampled, str):
            object.__setattr__(self, "sampled", tuple(self.sampled.split()))

    def _hidden(self, observations: Observations) -> np.ndarray:
        layout = observations.model._layout
        hidden = ~observations.given[: layout.size]
        for name in self.sampled:
            if name not in layout.names:
                raise InputError(f"sampled names {name!r}. Choose from {layout.names}.")
            hidden[layout.slices[name]] = False
        return hidden

    def _objection(self, problem: Problem) -> str | None:
        try:
            observations = read_observations(problem, mixture=True)
            hidden = self._hidden(observations)
        except InputError as error:
            return str(error)
        model, earlier = observations.model, observations.start.particles
        if earlier is not None and (count := earlier.sizes["prior_particle"]) != self.members:
            return f"initial has {count} members. Continue it with members={count}."
        return model._fault(hidden) or hidden_field(model._layout, observations.given)

    def _solve(self, problem: Problem) -> xr.Dataset:
        observations = read_observations(problem, mixture=True)
        model, start, layout = observations.model, observations.start, observations.model._layout
        hidden = self._hidden(observations)
        blocks = _blocks(model, hidden, start.keys)
        sizes = [len(block.observed) + len(block.hidden) for block in blocks]
        require_memory(
            8 * self.members * (4 * sum(n**2 for n in sizes) + 12 * max(sizes) ** 2),
            f"{self.members:,} particles with covariances of up to {max(sizes):,} numbers",
            "Use fewer members, or a smaller model.",
        )
        elements = [np.append(block.observed, block.hidden) for block in blocks]
        keys = np.sort(np.concatenate([keys_of(group, layout.size).ravel() for group in elements]))
        earlier = start.particles
        done = 0 if earlier is None else int(earlier["final_count"].max())
        batch = xr.broadcast(observations.values.isel(time=0, element=0), start.batch())[0]
        inputs = observations.inputs() | {
            "key": (member_keys(batch), []),
            "hidden": (xr.DataArray(hidden, dims="state"), ["state"]),
            "keys": (xr.DataArray(keys, dims="entry"), ["entry"]),
        }
        outputs = layout.outputs("time", std=True) | {
            "log_likelihood": Output(("time",)),
            "effective_sample_size": Output(("time",)),
            "final_mean": Output(("state",)),
            "final_covariance": Output(("entry",)),
            "final_particle_mean": Output(("particle", "state")),
            "final_particle_covariance": Output(("particle", "entry")),
            "final_weight": Output(("particle",)),
        }
        time = observations.values["time"].values
        done -= int(earlier is not None and start.time == time[0])
        kernel = partial(_assimilate, self, model, observations.start_time, start.informed, done)
        result = map_kernel(kernel, inputs, outputs, {"particle": self.members, **layout.sizes})
        return finish(result.assign(final_count=done + len(time)), observations, keys)


def _blocks(model: Dynamics, hidden: np.ndarray, prior_keys: np.ndarray) -> list[Block]:
    return model._split(hidden, np.column_stack(np.divmod(prior_keys, len(hidden))))


def _assimilate(
    method: HybridFilter,
    model: Dynamics,
    now: float,
    informed: bool,
    done: int,
    time: np.ndarray,
    values: np.ndarray,
    error_variance: np.ndarray,
    key: np.ndarray,
    hidden: np.ndarray,
    keys: np.ndarray,
    prior_weight: np.ndarray | None = None,
    **prior: np.ndarray,
) -> dict[str, np.ndarray]:
    require_finite(model, time, values)
    layout, unseen = model._layout, np.full(values.shape[1], np.nan)
    cloud = Cloud(
        model, _blocks(model, hidden, prior["prior_keys"]), method.members, error_variance
    )
    first = values[0] if now == time[0] and not informed else unseen
    rng = generator("hybrid start", method.seed, key)
    log_likelihood, effective = np.zeros((2, len(time)))
    log_likelihood[0] = cloud.start(Prior(layout, **prior), prior_weight, first, rng)
    longest = longest_step(model, method.step)
    means, variances = np.empty((2, *values.shape))
    for j in progress(range(len(time)), "filter"):
        if interval := time[j] - now:
            rng = generator("hybrid", method.seed, key, done + j)
            if cloud.effective_size() < _RESAMPLE * method.members:
                cloud.resample(rng)
            count = steps_in(interval, longest)
            step = interval / count
            for k in range(count):
                log_likelihood[j] += cloud.advance(
                    now + k * step, step, values[j], count - 1 - k, rng
                )
        now, effective[j] = time[j], cloud.effective_size()
        means[j], variances[j] = cloud.moments()
    if (collapsed := effective < _COLLAPSED).any():
        warn(
            f"The weight fell on one particle at {collapsed.sum()} of {len(time)} times, first at "
            f"{time[collapsed.argmax()]:g}, so the error bars there are too small. Use more "
            "members, or check that error_std is not too small."
        )
    mean, covariance, each = cloud.covariances_at(keys)
    return layout.unpack(means, variances) | {
        "log_likelihood": log_likelihood,
        "effective_sample_size": effective,
        "final_mean": mean,
        "final_covariance": covariance,
        "final_particle_mean": cloud.states,
        "final_particle_covariance": each,
        "final_weight": cloud.weight,
    }
