"""Filter, smooth and sample a long record in stretches, by the step that suits the state's size."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from xrda.kernels import gaussian
from xrda.kernels.gaussian import Gaussian, Step
from xrda.kernels.systems import backward, small
from xrda.kernels.systems.small import Steps

# Beyond this many rows of y and x' together, LAPACK is faster than scalar loops.
LARGE = 64
# The numbers in one stretch's noise matrices: few enough to stay in the processor's cache.
_STRETCH = 2**16


class Stretch(NamedTuple):
    """The Gaussians after steps `start`, `start` + 1, and so on."""

    start: int
    means: np.ndarray
    covariances: np.ndarray


class Outcome(NamedTuple):
    """Room for what each step of a stretch gives."""

    means: np.ndarray
    covariances: np.ndarray
    log_likelihood: np.ndarray
    misfit: np.ndarray  # the sum of the squared innovations over their variances


class Chain:
    """`count` steps of (3) from `prior`. `steps(start, stop)` gives their y and coefficients.

    Run `filter` to its end first; with `keep` it holds the Gaussians that `smooth` and `sample`
    need. The coefficients are asked for again on the way back, and never all held. If
    `constant` is set to a covariance, that stands in for the filter's own after every step.
    """

    def __init__(
        self,
        prior: Gaussian,
        count: int,
        observed: int,
        steps: Callable[[int, int], tuple[np.ndarray, Steps]],
    ) -> None:
        self.prior, self.count, self.steps = prior, count, steps
        self.size = len(prior.mean)
        self.large = observed + self.size > LARGE
        self.length = max(_STRETCH // (observed + self.size) ** 2, 16)
        self.log_likelihood, self.misfit = np.empty((2, count))
        self.constant: np.ndarray | None = None

    def filter(self, keep: bool = False) -> Iterator[Stretch]:
        """Equation (5), first stretch first."""
        held = 1 + (self.count if keep else self.length)
        self.means = np.empty((held, self.size))
        self.covariances = np.empty((held, self.size, self.size))
        state = self.prior
        for start in range(0, self.count, self.length):
            stop = min(start + self.length, self.count)
            span = slice(start, stop + 1) if keep else slice(stop - start + 1)
            means, covariances = self.means[span], self.covariances[span]
            means[0], covariances[0] = state
            new = covariances[1:]
            if self.constant is not None:
                covariances[1:], new = self.constant, np.empty(new.shape)
            out = Outcome(means[1:], new, self.log_likelihood[start:stop], self.misfit[start:stop])
            self.run(start, stop, means, covariances, out)
            state = Gaussian(means[-1].copy(), covariances[-1].copy())
            yield Stretch(start, means[1:], covariances[1:])

    def run(
        self, start: int, stop: int, means: np.ndarray, covariances: np.ndarray, out: Outcome
    ) -> None:
        """The steps of one stretch, as in `small.run_steps`."""
        y, steps = self.steps(start, stop)
        if not self.large:
            work = small.workspace(y.shape[1] + self.size, y.shape[1], self.size)
            small.run_steps(means, covariances, y, steps, work, *out, small.NO_INNOVATIONS)
            return
        for j, step in enumerate(_unstacked(y, steps)):
            update = gaussian.advance(Gaussian(means[j], covariances[j]), step)
            out.means[j], out.covariances[j] = update.state
            out.log_likelihood[j] = update.log_likelihood
            out.misfit[j] = update.innovation @ update.innovation

    def _backwards(self) -> Iterator[tuple[slice, np.ndarray, Steps]]:
        """Stretches of every step but the first, with the span of the Gaussians around them."""
        for stop in range(self.count, 1, -self.length):
            start = max(stop - self.length, 1)
            yield slice(start, stop + 1), *self.steps(start, stop)

    def smooth(self) -> Iterator[Stretch]:
        """The state after each step given the whole record, last stretch first."""
        later = self.means[-1], self.covariances[-1]
        yield Stretch(self.count - 1, self.means[-1:], self.covariances[-1:])
        if not self.size:
            return
        carry = backward.Carry(np.zeros(self.size), np.zeros_like(later[1]), np.zeros(1, bool))
        for span, y, steps in self._backwards():
            filtered = self.means[span], self.covariances[span]
            smooth = _smooth_large if self.large else backward.smooth
            means, covariances = smooth(filtered, y, steps, later, carry)
            later = means[0], covariances[0]
            yield Stretch(span.start - 1, means, covariances)

    def sample(self, normals: np.ndarray) -> np.ndarray:
        """Turn (step, member, state) standard normal numbers into paths given the whole record."""
        paths = np.array(normals, order="C")
        paths[-1] = np.matvec(gaussian.square_root(self.covariances[-1]), paths[-1])
        for span, y, steps in self._backwards():
            sample = _sample_large if self.large else backward.sample
            filtered = self.means[span], self.covariances[span]
            sample(filtered, y, steps, paths[span.start - 1 : span.stop - 1])
        paths += self.means[1:, None]
        return paths


def _unstacked(y: np.ndarray, steps: Steps) -> list[Step]:
    m = y.shape[1]
    return [
        Step(seen, c[:m], F[:m], c[m:], F[m:], Q[:m, :m], Q[m:, m:], Q[m:, :m])
        for seen, k in zip(y, steps.which, strict=True)
        for c, F, Q in [(steps.offset[k], steps.matrix[k], steps.noise[k])]
    ]


def _smooth_large(
    filtered: tuple[np.ndarray, np.ndarray],
    y: np.ndarray,
    steps: Steps,
    later: tuple[np.ndarray, np.ndarray],
    carry: backward.Carry,
) -> tuple[np.ndarray, np.ndarray]:
    """`backward.smooth` through the NumPy step."""
    adjoint, information, lost = carry
    means, covariances = (np.empty_like(part[:-1]) for part in filtered)
    for j, step in reversed(list(enumerate(_unstacked(y, steps)))):
        mean, R = state = Gaussian(filtered[0][j], filtered[1][j])
        if not lost[0]:
            update = gaussian.advance(state, step)
            H = update.whiten @ step.observed().A1
            G = step.a1 - update.gain @ H
            terms = np.linalg.norm(H, axis=0) + np.abs(G.T) @ np.abs(information.diagonal()) ** 0.5
            adjoint[:] = H.T @ update.innovation + G.T @ adjoint
            information[:] = H.T @ H + G.T @ information @ G
            drop = R @ information @ R
            means[j], covariances[j] = mean + R @ adjoint, R - (drop + drop.T) / 2
            lost[0] = gaussian.lost_precision(np.diag(np.abs(R) @ terms) ** 2, covariances[j])
        if lost[0]:
            (means[j], R), slope = gaussian.look_back(state, step, later[0])
            spread = slope @ gaussian.square_root(later[1])
            covariances[j] = R + spread @ spread.T
        later = means[j], covariances[j]
    return means, covariances


def _sample_large(
    filtered: tuple[np.ndarray, np.ndarray], y: np.ndarray, steps: Steps, paths: np.ndarray
) -> None:
    """`backward.sample` through the NumPy step."""
    means, covariances = filtered
    for j, step in reversed(list(enumerate(_unstacked(y, steps)))):
        (mean, R), slope = gaussian.look_back(
            Gaussian(means[j], covariances[j]), step, means[j + 1]
        )
        noise = np.matvec(gaussian.square_root(R), paths[j])
        paths[j] = mean - means[j] + np.matvec(slope, paths[j + 1]) + noise
