"""A chain whose coefficients depend on its own mean: the extended Kalman filter's loop.

The step itself is that of `discretise` and `small`. Only the order differs: each step's
coefficients have to wait for the step before.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xrda.kernels.compiled import compiled
from xrda.kernels.gaussian import Gaussian
from xrda.kernels.systems import small
from xrda.kernels.systems.chain import Chain, Outcome
from xrda.kernels.systems.discretise import AMPLE, exponentials
from xrda.kernels.systems.small import Steps, Work
from xrda.kernels.systems.terms import Functions, Terms, add_terms, fill_functions


class Tangent(NamedTuple):
    """A drift that is linear about the values in the `hidden` slots, along an observed path."""

    drift: Terms  # a column of offsets, then the Jacobian
    functions: Functions
    hidden: np.ndarray
    ends: np.ndarray  # (step, slot, 2): the slots at the start and at the end of each step


class Relinearised(Chain):
    """It writes each mean into `tangent.ends`, from which `steps` then works on the way back.

    `known(start, stop)` gives what does not depend on the mean: y, the noise's covariance rates,
    the intervals, and the variance to add to the first element of y.
    """

    def __init__(
        self,
        prior: Gaussian,
        observed: int,
        steps: Callable[[int, int], tuple[np.ndarray, Steps]],
        known: Callable[[int, int], tuple[np.ndarray, np.ndarray, np.ndarray, float]],
        tangent: Tangent,
    ) -> None:
        super().__init__(prior, len(tangent.ends), observed, steps)
        self.known, self.tangent = known, tangent

    def run(
        self, start: int, stop: int, means: np.ndarray, covariances: np.ndarray, out: Outcome
    ) -> None:
        if self.large:
            for j in range(stop - start):
                _settle(self.tangent, start + j, means[j])
                one = Outcome(*(part[j : j + 1] for part in out))
                super().run(start + j, start + j + 1, means[j:], covariances[j:], one)
            return
        y, noise, intervals, extra = self.known(start, stop)
        n, rows = self.size, y.shape[1] + self.size
        shapes = (1, rows), (1, rows, n), (1, rows, rows)
        offset, matrix, covariance = map(np.zeros, shapes)
        step = Steps(offset, matrix, covariance, np.zeros(1, np.int64))
        room = np.zeros((2, rows, n + 1)), np.zeros((5, rows, n)), np.zeros((4, rows, rows))
        work = small.workspace(rows, y.shape[1], n)
        given = y, np.require(noise, float, ["C", "W"]), intervals, extra
        _run(self.tangent, start, means, covariances, given, step, room, work, out)


@compiled
def _settle(tangent: Tangent, j: int, mean: np.ndarray) -> None:
    """Make `mean` the point about which step j is linear."""
    slots = tangent.ends[j]
    for k in range(len(mean)):
        slots[tangent.hidden[k], 0] = slots[tangent.hidden[k], 1] = mean[k]
    if len(tangent.functions.operation):
        fill_functions(tangent.functions, slots)


@compiled
def _run(
    tangent: Tangent,
    start: int,
    means: np.ndarray,
    covariances: np.ndarray,
    given: tuple[np.ndarray, np.ndarray, np.ndarray, float],
    step: Steps,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    work: Work,
    out: Outcome,
) -> None:
    y, noise, intervals, extra = given
    drift, thin, square = room
    new_means, new_covariances, log_likelihood, misfit = out
    unkept = drift[:0]
    for j in range(len(y)):
        _settle(tangent, start + j, means[j])
        drift.fill(0.0)
        add_terms(tangent.drift, tangent.ends[start + j], np.int64(0), drift)
        for a in range(drift.shape[1]):
            for b in range(drift.shape[2]):
                drift[0, a, b] = (drift[0, a, b] + drift[1, a, b]) / 2
        exponentials(drift, noise[j:], intervals[j : j + 1], np.int64(AMPLE), step, thin, square)
        step.noise[0, 0, 0] += extra
        one = new_means[j:], new_covariances[j:], log_likelihood[j:], misfit[j:]
        small.run_steps(means[j:], covariances[j:], y[j : j + 1], step, work, *one, unkept)
