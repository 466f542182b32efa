"""The means and covariances that can be observed, and the higher moments of samples."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from xrda.kernels.compiled import compiled, inner
from xrda.kernels.systems.terms import Terms


class Statistics(NamedTuple):
    """The vector y of (2.10), as a linear function of the moments: first means, then covariances.

    Entries of the moments that symmetry makes equal form a group. Each statistic is a sparse
    combination of the groups' averages.
    """

    group: np.ndarray  # of each entry
    share: np.ndarray  # of each group: one over the number of its entries
    row: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    directions: (
        np.ndarray
    )  # of each statistic: how many orthogonal directions it is the variance of
    means: int

    @classmethod
    def entries(cls, size: int) -> "Statistics":
        """Each element's mean, and the upper triangle of R row by row."""
        first, second = np.triu_indices(size)
        group = np.empty((size, size + 1), np.int64)
        group[:, size] = np.arange(size)
        group[first, second] = group[second, first] = size + np.arange(len(first))
        directions = np.append(np.zeros(size), first == second)
        return cls._of(group, scipy.sparse.eye_array(len(directions)), directions, size)

    @classmethod
    def spectrum(cls, size: int) -> "Statistics":
        """On a homogeneous circle: the mean, and the variance at wavenumbers 0 to size / 2."""
        apart, k = np.abs(np.subtract.outer(*[np.arange(size)] * 2)), np.arange(size // 2 + 1)
        group = np.column_stack([1 + np.minimum(apart, size - apart), np.zeros(size, np.int64)])
        pairs = np.where(2 * k % size, 2.0, 1.0)
        cosines = pairs * np.cos(2 * np.pi * np.outer(k, k) / size)
        return cls._of(group, scipy.sparse.block_diag([[[1]], cosines]), np.append(0, pairs), 1)

    @classmethod
    def _of(
        cls, group: np.ndarray, matrix: scipy.sparse.sparray, directions: np.ndarray, means: int
    ) -> "Statistics":
        matrix, share = scipy.sparse.coo_array(matrix), 1 / np.bincount(group.ravel())
        row, column = (index.astype(np.int64) for index in matrix.coords)
        return cls(group, share, row, column, matrix.data.astype(float), directions, means)

    def matrices(self) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        """From the flattened moments to the groups' averages, and from those to y."""
        group = self.group.ravel()
        averages = scipy.sparse.csr_array((self.share[group], (group, np.arange(len(group)))))
        return averages, scipy.sparse.csr_array((self.weight, (self.row, self.column)))

    def of(self, moments: np.ndarray) -> np.ndarray:
        """y of (..., element, element + 1) moments."""
        (averages, combine), flat = self.matrices(), moments.reshape(-1, self.group.size)
        return (combine @ (averages @ flat.T)).T.reshape(*moments.shape[:-2], -1)

    def moments(self, y: np.ndarray) -> np.ndarray:
        """The inverse of `of`, for (time, statistic) values."""
        averages = scipy.sparse.linalg.splu(self.matrices()[1].tocsc()).solve(y.T)
        return np.take(averages.T, self.group, axis=1)


@inner
def pool(statistics: Statistics, moments: np.ndarray, averages: np.ndarray) -> None:
    """Replace each entry by its group's average, which is also left in `averages`."""
    group, share = statistics.group, statistics.share
    for g in range(len(share)):
        averages[g] = 0.0
    for i in range(len(group)):
        for k in range(group.shape[1]):
            which = np.uint64(group[i, k])
            averages[which] += share[which] * moments[i, k]
    for i in range(len(group)):
        for k in range(group.shape[1]):
            moments[i, k] = averages[np.uint64(group[i, k])]


@inner
def measure(
    statistics: Statistics, moments: np.ndarray, averages: np.ndarray, y: np.ndarray
) -> None:
    """Pool the moments, and work out y."""
    pool(statistics, moments, averages)
    for a in range(len(y)):
        y[a] = 0.0
    for term in range(len(statistics.row)):
        y[statistics.row[term]] += statistics.weight[term] * averages[statistics.column[term]]


@compiled
def spread(statistics: Statistics, y: np.ndarray, averages: np.ndarray, out: np.ndarray) -> None:
    """The adjoint of `measure`."""
    group, share, row, column, weight, _, _ = statistics
    for g in range(len(share)):
        averages[g] = 0.0
    for term in range(len(row)):
        averages[column[term]] += weight[term] * share[column[term]] * y[row[term]]
    for i in range(len(group)):
        for k in range(group.shape[1]):
            out[i, k] = averages[np.uint64(group[i, k])]


@compiled
def couple(quadratic: Terms, z: np.ndarray, B: np.ndarray) -> None:
    """B(z, z) of each sample, which is H^m of (2.8)."""
    row, _, coefficient, factors = quadratic
    for k in range(len(z)):
        for i in range(z.shape[1]):
            B[k, i] = 0.0
    for term in range(len(row)):
        k, p, q, gamma = row[term], factors[term, 0], factors[term, 1], coefficient[term]
        for i in range(z.shape[1]):
            B[k, i] += gamma * z[p, i] * z[q, i]


@inner
def expect(left: np.ndarray, z: np.ndarray, scale: float, out: np.ndarray) -> None:
    """The sample average of `scale` times left z^T, and of `left` as a last column."""
    size, count = z.shape
    for k in range(size):
        for m in range(size):
            total = 0.0
            for i in range(count):
                total += left[k, i] * z[m, i]
            out[k, m] = scale * total / count
        total = 0.0
        for i in range(count):
            total += left[k, i]
        out[k, size] = total / count


# Densities are given at these numbers of standard deviations from the mean.
DEVIATIONS = np.linspace(-6, 6, 49)


class Shape(NamedTuple):
    """What samples say of their distribution, at each time."""

    second: np.ndarray  # their own moments
    feedback: np.ndarray  # E H^v beside E H^m, before pooling makes the first symmetric
    powers: np.ndarray  # (time, 2, element): the third and fourth moments
    counts: np.ndarray  # (time, element, deviation): the share of the samples at each

    @classmethod
    def of(cls, quadratic: Terms, z: np.ndarray) -> "Shape":
        """From centred (time, element, sample) values."""
        count, size, _ = z.shape
        second, feedback = np.empty((2, count, size, size + 1))
        shape = cls(
            second, feedback, np.empty((count, 2, size)), np.zeros((count, size, len(DEVIATIONS)))
        )
        _describe(quadratic, z, np.empty(z.shape[1:]), DEVIATIONS, shape)
        return shape


@compiled
def _describe(
    quadratic: Terms, z: np.ndarray, B: np.ndarray, grid: np.ndarray, shape: Shape
) -> None:
    second, feedback, powers, counts = shape
    _, size, count = z.shape
    spacing, share = grid[1] - grid[0], 1 / count
    for j in range(len(z)):
        couple(quadratic, z[j], B)
        expect(z[j], z[j], 1.0, second[j])
        expect(B, z[j], 2.0, feedback[j])
        for k in range(size):
            third = fourth = 0.0
            for i in range(count):
                third += z[j, k, i] ** 3
                fourth += z[j, k, i] ** 4
            powers[j, 0, k], powers[j, 1, k] = third * share, fourth * share
            scale = 1 / (np.sqrt(second[j, k, k]) * spacing)
            for i in range(count):
                place = z[j, k, i] * scale - grid[0] / spacing
                if 0 <= place < len(grid) - 1:
                    below = int(place)
                    counts[j, k, below] += share * (below + 1 - place)
                    counts[j, k, below + 1] += share * (place - below)
