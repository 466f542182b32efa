"""The backward passes for small states: the smoother, and the sampler of hidden paths.

Each takes the filter's Gaussians before every step, and carries what it knows of later times in
arrays that it updates, so that a long record can be done in stretches, last stretch first.
"""

from typing import NamedTuple

import numpy as np

from xrda.kernels.compiled import compiled, inner
from xrda.kernels.gaussian import CANCELLATION
from xrda.kernels.systems.small import (
    Steps,
    Work,
    advance,
    multiply,
    run_steps,
    square_root,
    workspace,
)


class Carry(NamedTuple):
    """What the smoother takes from one stretch to the one before. All start at zero."""

    adjoint: np.ndarray
    information: np.ndarray
    lost: np.ndarray  # one flag: whether these two have lost their precision


class LookBack(NamedTuple):
    """Room to condition x on y and x' together, as one step whose rows are y, x' and x."""

    values: np.ndarray
    offset: np.ndarray
    matrix: np.ndarray
    noise: np.ndarray
    shift: np.ndarray  # outcome: the mean of x given y, less its mean before
    slope: np.ndarray  # outcome, in its last rows: the derivative of that mean by x'
    covariance: np.ndarray  # outcome


def look_back_space(observed: int, size: int) -> tuple[LookBack, Work]:
    """The room that `smooth` and `sample` need."""
    rows = observed + 2 * size
    room = LookBack(
        np.zeros(rows - size),
        np.zeros(rows),
        np.eye(rows, size, size - rows),
        np.zeros((rows, rows)),
        np.zeros(size),
        np.zeros((2 * size, size)),
        np.zeros((size, size)),
    )
    return room, workspace(rows, rows - size, size)


@inner
def _look_back(
    mean: np.ndarray, R: np.ndarray, y: np.ndarray, steps: Steps, j: int, room: LookBack, work: Work
) -> None:
    values, offset, matrix, noise, shift, slope, covariance = room
    m, size, k = len(y), len(mean), steps.which[j]
    for a in range(m + size):
        values[a], offset[a] = y[a] if a < m else 0.0, steps.offset[k, a]
        for b in range(size):
            matrix[a, b] = steps.matrix[k, a, b]
        for b in range(m + size):
            noise[a, b] = steps.noise[k, a, b]
    advance(mean, R, values, offset, matrix, noise, work)
    for a in range(size):
        shift[a] = 0.0
        for b in range(m):
            shift[a] += work.gain[m + size + a, b] * work.mean[b]
        for b in range(size):
            covariance[a, b] = work.joint[m + size + a, m + size + b]
    # The first rows are the innovations of x' by x'; the last are the mean of x by x'.
    for a in range(2 * size):
        for b in range(size):
            total = 0.0
            for c in range(min(a, size)):
                total += work.gain[m + a, m + c] * slope[c, b]
            slope[a, b] = (a == b) - total if a < size else total


def smooth(
    filtered: tuple[np.ndarray, np.ndarray],
    y: np.ndarray,
    steps: Steps,
    later: tuple[np.ndarray, np.ndarray],
    carry: Carry,
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed means and covariances before each step, by the Bryson-Frazier recursion.

    `filtered` also has the time after the last step, at which `later` is the smoothed Gaussian.
    From where the recursion would cancel, each time is conditioned on its successor instead.
    """
    (count, m), size = y.shape, len(later[0])
    means, covariances = np.empty((count + 1, size)), np.empty((count + 1, size, size))
    means[-1], covariances[-1] = later
    left, square = count, np.zeros((3, size, size))
    if not carry.lost[0]:
        innovations, work = np.empty((count, m + size + 2, m)), workspace(m + size, m, size)
        unused = np.empty(count)
        run_steps(*filtered, y, steps, work, means, covariances, unused, unused, innovations)
        (G, weighted), transposed = np.zeros((2, m + size, size)), np.zeros((size, m + size))
        room = (G, transposed, weighted, work.mean, square, means, covariances)
        left = _by_adjoint(
            *filtered,
            steps.matrix,
            steps.which,
            innovations,
            carry.adjoint,
            carry.information,
            *room,
        )
    if left:
        carry.lost[0] = True
        back = look_back_space(m, size)
        _by_successors(*filtered, y[:left], steps, *back, square, means, covariances)
    return means[:-1], covariances[:-1]


@compiled
def _by_adjoint(
    means: np.ndarray,
    covariances: np.ndarray,
    matrix: np.ndarray,
    which: np.ndarray,
    innovations: np.ndarray,
    adjoint: np.ndarray,
    information: np.ndarray,
    G: np.ndarray,
    transposed: np.ndarray,
    weighted: np.ndarray,
    pull: np.ndarray,
    square: np.ndarray,
    new_means: np.ndarray,
    new_covariances: np.ndarray,
) -> int:
    """Returns how many of the first times are left undone, because they would cancel."""
    m, size, top = innovations.shape[2], len(adjoint), np.int64(0)
    first, second, terms = square[0], square[1], square[2, 0]
    for j in range(len(innovations) - 1, -1, -1):
        k, R, gain, precision = which[j], covariances[j], innovations[j], innovations[j, -2]
        # G is the derivative by x of the innovations, and of the error left in x'.
        for a in range(m + size):
            pull[a] = innovations[j, -1, a] if a < m else adjoint[a - m]
            reach = np.sqrt(precision[a] if a < m else abs(information[a - m, a - m]))
            for b in range(size):
                total = matrix[k, a, b]
                for c in range(min(a, m)):
                    total -= gain[a, c] * G[c, b]
                G[a, b] = transposed[b, a] = total
                terms[b] = abs(total) * reach + (terms[b] if a else 0.0)
                if a < m:
                    weighted[a, b] = total * precision[a]
        multiply(information, G, m, weighted[m:])
        multiply(transposed, weighted, top, information)
        for a in range(size):
            adjoint[a] = 0.0
            for b in range(m + size):
                adjoint[a] += transposed[a, b] * pull[b]
        multiply(R, information, top, first)
        multiply(first, R, top, second)
        for a in range(size):
            new_means[j, a], largest = means[j, a], 0.0
            for b in range(size):
                new_means[j, a] += R[a, b] * adjoint[b]
                new_covariances[j, a, b] = R[a, b] - (second[a, b] + second[b, a]) / 2
                largest += abs(R[a, b]) * terms[b]
            if new_covariances[j, a, a] < CANCELLATION * largest * largest:
                return j + 1
    return 0


@compiled
def _by_successors(
    means: np.ndarray,
    covariances: np.ndarray,
    y: np.ndarray,
    steps: Steps,
    room: LookBack,
    back: Work,
    square: np.ndarray,
    new_means: np.ndarray,
    new_covariances: np.ndarray,
) -> None:
    """Rauch, Tung and Striebel's recursion, as a sum of two covariances."""
    size, root, spread = means.shape[1], square[0], square[1]
    for j in range(len(y) - 1, -1, -1):
        _look_back(means[j], covariances[j], y[j], steps, j, room, back)
        square_root(new_covariances[j + 1], root)
        multiply(room.slope[size:], root, np.int64(0), spread)
        for a in range(size):
            new_means[j, a] = means[j, a] + room.shift[a]
            for b in range(size):
                new_means[j, a] += room.slope[size + a, b] * (new_means[j + 1, b] - means[j + 1, b])
                total = room.covariance[a, b]
                for c in range(size):
                    total += spread[a, c] * spread[b, c]
                new_covariances[j, a, b] = total


def sample(
    filtered: tuple[np.ndarray, np.ndarray], y: np.ndarray, steps: Steps, paths: np.ndarray
) -> None:
    """Draw backwards (Chen, 2020), in place, as departures from the filter's means.

    `paths` is (time, member, state). It comes with the departures at its last time, and standard
    normal numbers at the others. Departures keep their digits where the variance is tiny.
    """
    size = paths.shape[2]
    room = look_back_space(y.shape[1], size)
    _sample(*filtered, y, steps, *room, np.zeros((size, size)), paths)


@compiled
def _sample(
    means: np.ndarray,
    covariances: np.ndarray,
    y: np.ndarray,
    steps: Steps,
    room: LookBack,
    back: Work,
    root: np.ndarray,
    paths: np.ndarray,
) -> None:
    size = paths.shape[2]
    for j in range(len(y) - 1, -1, -1):
        _look_back(means[j], covariances[j], y[j], steps, j, room, back)
        square_root(room.covariance, root)
        for p in range(paths.shape[1]):
            for a in range(size - 1, -1, -1):  # The root is triangular: no normal is lost unused.
                total = room.shift[a]
                for b in range(size):
                    total += room.slope[size + a, b] * paths[j + 1, p, b]
                    total += root[a, b] * paths[j, p, b]
                paths[j, p, a] = total
