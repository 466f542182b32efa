"""The exact step of a mode (2.8) and of a particle's response to it (2.1).

Over an interval h, let a be a mode's amplitude, w the velocity that it alone gives a particle
that starts at rest (dw = drag (a - w) dt), and z the integral of w. These form a linear SDE. With
the basis Q held fixed along the particle's path,

    v' = decay v + Q w + noise,        x' = x + reach v + Q z + noise.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from xrda.kernels.flows.fourier import Pairs

T = TypeVar("T")

# The Taylor series run over a step this small against the fastest rate, and are then doubled.
SHORT_STEP = 0.125
TAYLOR_TERMS = 15
# Intervals that agree to this many digits share one response, as those of an even record should.
INTERVAL_DIGITS = 10


class FlowSystem(NamedTuple):
    """A flow's pairs of modes, dz = (rate z + forcing) dt + noise (dW + i dW), and particles."""

    pairs: Pairs
    rate: np.ndarray
    forcing: np.ndarray
    noise: np.ndarray
    drag: float = np.inf
    position_noise: float = 0.0
    velocity_noise: float = 0.0

    @property
    def mean(self) -> np.ndarray:
        """The equilibrium mean of z."""
        return -self.forcing / self.rate

    @property
    def variance(self) -> np.ndarray:
        """The equilibrium variance of each part of z, which is that of u_k."""
        return self.noise**2 / (-2 * self.rate.real)

    @property
    def speed(self) -> float:
        """The root-mean-square speed of the flow, with that which noise gives a particle."""
        share = (abs(self.pairs.vector[:, :2]) ** 2).sum(axis=1)
        flow = share @ (2 * self.variance + abs(self.mean) ** 2)
        return float(np.sqrt(flow + self.velocity_noise**2 / self.drag))

    def select(self, chosen: np.ndarray) -> "FlowSystem":
        """The same with only these pairs."""
        return self._replace(
            pairs=self.pairs.select(chosen),
            rate=self.rate[chosen],
            forcing=self.forcing[chosen],
            noise=self.noise[chosen],
        )


class Loadings(NamedTuple):
    """Quantities linear in each pair: gain z + offset + noise, on (quantity, pair).

    `covariance[i, j]` is half the mean of noise i times the conjugate of noise j.
    """

    gain: np.ndarray
    offset: np.ndarray
    covariance: np.ndarray

    def combined(self, weights: np.ndarray) -> "Loadings":
        """The loadings of real combinations of the quantities, one to a row of `weights`."""
        covariance = weights @ np.tensordot(weights, self.covariance, 1)
        return Loadings(weights @ self.gain, weights @ self.offset, covariance)


class Response(NamedTuple):
    """One interval. With infinite drag, w is a, and a particle has no memory."""

    modes: Loadings  # of a', w and z
    decay: float
    reach: float
    noise: np.ndarray  # the covariance of a particle's own noise in v' and x'


def respond(system: FlowSystem, interval: float) -> Response:
    """Integrate the mean and covariance over one interval, to rounding at any drag or phase."""
    rates, index = np.unique(system.rate, return_inverse=True)
    gain, offset, covariance = (
        np.moveaxis(array[index], 0, -1) for array in _integrate(rates, system.drag, interval)
    )
    modes = Loadings(gain.copy(), offset * system.forcing, covariance * system.noise**2)
    noise = np.diag([0.0, system.position_noise**2 * interval])
    if np.isinf(system.drag):
        return Response(modes, 0.0, 0.0, noise)
    if system.velocity_noise:  # A particle's own velocity is like a mode that the drag damps.
        own = _integrate(np.array([-system.drag + 0j]), np.inf, interval)[2]
        noise += system.velocity_noise**2 * own[0, 1:, 1:].real
    exponent = -system.drag * interval
    return Response(modes, np.exp(exponent), -np.expm1(exponent) / system.drag, noise)


def differencing(drag: float, intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """1 / reach and decay / reach: a displacement's share in the velocity before it and after it.

    With infinite drag there is no velocity to take out, and they are 1 and 0.
    """
    if np.isinf(drag):
        return np.ones_like(intervals), np.zeros_like(intervals)
    alpha = -drag / np.expm1(-drag * intervals)
    return alpha, alpha * np.exp(-drag * intervals)


def by_interval(function: Callable[[float], T]) -> Callable[[float], T]:
    """Remember what `function` gave for the last few intervals."""
    remembered = lru_cache(maxsize=16)(function)
    return lru_cache(16)(lambda interval: remembered(float(f"{interval:.{INTERVAL_DIGITS}g}")))


def _integrate(rates: np.ndarray, drag: float, interval: float) -> tuple[np.ndarray, ...]:
    """The response of (a, w, z) to a, to unit forcing and to unit noise, for each rate."""
    drift = np.zeros((len(rates), 4, 4), complex)  # The fourth variable is the constant 1.
    drift[:, 0, 0], drift[:, 0, 3], drift[:, 2, 1] = rates, 1, 1
    source = np.zeros_like(drift)
    if np.isinf(drag):
        drift[:, 1], source[:, :2, :2] = drift[:, 0], 1
    else:
        drift[:, 1, 0], drift[:, 1, 1], source[:, 0, 0] = drag, -drag, 1
    doublings = max(int(np.ceil(np.log2(abs(drift).max() * interval / SHORT_STEP))), 0)
    step = interval / 2**doublings
    transition = power = np.eye(4, dtype=complex)
    covariance = term = source * step
    for order in range(1, TAYLOR_TERMS):
        power = drift @ power * (step / order)
        term = drift @ term * (step / (order + 1))
        term = term + term.conj().mT
        transition, covariance = transition + power, covariance + term
    for _ in range(doublings):
        covariance = covariance + transition @ covariance @ transition.conj().mT
        transition = transition @ transition
    gain = transition[:, :3, 0] + (transition[:, :3, 1] if np.isinf(drag) else 0)
    return gain, transition[:, :3, 3], covariance[:, :3, :3]
