"""The compiled forecast of `blocks`: the joint moments of the new amplitudes and blocks.

A row of real numbers against the amplitudes is viewed as complex, one number to a pair. Then the
covariance of that row with c z is the row times c, and the row q applied to c z is q conj(c).
"""

import numpy as np

from xrda.kernels.compiled import compiled, inner


@compiled
def forecast(
    mean: np.ndarray,
    P: np.ndarray,
    gain: np.ndarray,
    offset: np.ndarray,
    mode_noise: np.ndarray,
    bases: np.ndarray,
    uses: np.ndarray,
    carry: np.ndarray,
    noise: np.ndarray,
    shift: np.ndarray,
    diagonal: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The mean, and the covariance in three parts: of the state, last block by state, last block.

    Only the lower triangles of the two square parts are set. With `diagonal`, the covariance of
    the amplitudes is taken to be so.
    """
    new, old, rows = carry.shape
    pairs = gain.shape[1]
    n, size = 2 * pairs, 2 * pairs + (new - 1) * rows
    R, cross, S = np.empty((size, size)), np.empty((rows, size)), np.empty((rows, rows))
    after, moved, alike = np.empty(n + new * rows), np.empty((len(gain), n)), True
    for i in range(len(gain)):
        for p in range(pairs):
            z = gain[i, p] * complex(mean[2 * p], mean[2 * p + 1]) + offset[i, p]
            moved[i, 2 * p], moved[i, 2 * p + 1] = z.real, z.imag
            # Where all modes respond alike, with no phase, the blocks share one product Q Paa.
            alike &= gain[i, p] == gain[i, 0].real
    for k in range(n):
        after[k] = moved[0, k]
    _turn_modes(R, P, gain[0], mode_noise[0, 0])

    # With p the part of a block that is carried over: Cov(p, a), and Cov(block less noise, a).
    carried, whole = np.zeros((new, rows, n)), np.zeros((new, rows, n))
    weighted, product = np.empty((rows, n)), np.empty((rows, rows))
    zero, turn = np.zeros(pairs, np.complex128), np.zeros(pairs, np.complex128)
    Paa, QP, multiplied, ones = np.empty((n, n)), np.empty((rows, n)), -1, np.ones(rows)
    for k in range(n):
        for column in range(n):
            Paa[k, column] = P[k, column]
    for i in range(new):
        Q, start = bases[max(uses[i], 0)], n + i * rows
        for b in range(old):
            _add_rows(carried[i], carry[i, b], P, n + b * rows, 0)
        for row in range(rows):
            total = shift[i, row]
            for b in range(old):
                total += carry[i, b, row] * mean[n + b * rows + row]
            for k in range(n if uses[i] >= 0 else 0):
                total += Q[row, k] * moved[1 + i, k]
            after[start + row] = total
        if uses[i] >= 0 and rows:
            for p in range(pairs):
                turn[p] = gain[1 + i, p].conjugate() * (Paa[2 * p, 2 * p] if diagonal else 1.0)
            if diagonal:
                _weigh(whole[i], Q, zero, Q, turn)
            elif alike:
                if uses[i] != multiplied:
                    multiplied = uses[i]
                    np.dot(Q, Paa, QP)
                _weigh(whole[i], QP, zero, QP, gain[1 + i])
            else:
                _weigh(weighted, Q, zero, Q, turn)
                np.dot(weighted, Paa, whole[i])
        _add_rows(whole[i], ones, carried[i], 0, 0)
        target, top = (cross, 0) if i == new - 1 else (R, start)
        _weigh(weighted, whole[i], gain[0], Q, mode_noise[0, 1 + i])
        _place(target, top, 0, weighted)

        for j in range(i + 1):
            if uses[j] < 0 or not rows:
                product.fill(0.0)
            else:
                if i == j:  # Both cross terms come from one product, when it is symmetrised below.
                    _add_rows(whole[i], ones, carried[i], 0, 0)
                _weigh(weighted, whole[i], gain[1 + j], Q, mode_noise[1 + j, 1 + i])
                np.dot(weighted, bases[uses[j]].T, product)
            if i == j:
                _symmetrise(product)
            elif uses[i] >= 0 and carry[j].any():
                _weigh(weighted, carried[j], gain[1 + i], Q, zero)
                _add_rows(product, ones, np.dot(Q, weighted.T, np.empty((rows, rows))), 0, 0)
            for b in range(old):
                for c in range(old):
                    if carry[i, b].any() and carry[j, c].any():
                        _add_block(product, carry[i, b], carry[j, c], P, n + b * rows, n + c * rows)
            for row in range(rows):
                product[row, row] += noise[i, j, row]
            if j == new - 1:
                _place(S, 0, 0, product)
            else:
                _place(target, top, n + j * rows, product)
    return after, R, cross, S


@compiled
def mirror(matrix: np.ndarray) -> None:
    """Copy the lower triangle onto the upper."""
    for row in range(len(matrix)):
        for column in range(row):
            matrix[column, row] = matrix[row, column]


@inner
def _turn_modes(R: np.ndarray, P: np.ndarray, gain: np.ndarray, noise: np.ndarray) -> None:
    """The lower triangle of the new amplitudes' covariance."""
    for p in range(len(gain)):
        for q in range(p + 1):
            a = complex(P[2 * p, 2 * q], P[2 * p, 2 * q + 1]) * gain[q]
            b = complex(P[2 * p + 1, 2 * q], P[2 * p + 1, 2 * q + 1]) * gain[q]
            cosine, sine = gain[p].real, gain[p].imag
            R[2 * p, 2 * q] = cosine * a.real - sine * b.real
            R[2 * p, 2 * q + 1] = cosine * a.imag - sine * b.imag
            R[2 * p + 1, 2 * q] = sine * a.real + cosine * b.real
            R[2 * p + 1, 2 * q + 1] = sine * a.imag + cosine * b.imag
        R[2 * p, 2 * p] += noise[p].real
        R[2 * p + 1, 2 * p + 1] += noise[p].real


@inner
def _weigh(out: np.ndarray, A: np.ndarray, a: np.ndarray, B: np.ndarray, b: np.ndarray) -> None:
    """out = A a + B b, with the rows viewed as complex."""
    result, first, second = out.view(np.complex128), A.view(np.complex128), B.view(np.complex128)
    for row in range(len(out)):
        for p in range(len(a)):
            result[row, p] = first[row, p] * a[p] + second[row, p] * b[p]


@inner
def _add_rows(out: np.ndarray, scale: np.ndarray, source: np.ndarray, top: int, left: int) -> None:
    for row in range(len(out)):
        factor = scale[row]
        if factor:
            for column in range(out.shape[1]):
                out[row, column] += factor * source[top + row, np.uint64(left + column)]


@inner
def _add_block(
    out: np.ndarray, down: np.ndarray, across: np.ndarray, source: np.ndarray, top: int, left: int
) -> None:
    for row in range(len(out)):
        factor = down[row]
        for column in range(len(across)):
            out[row, column] += (
                factor * across[column] * source[top + row, np.uint64(left + column)]
            )


@inner
def _place(target: np.ndarray, top: int, left: int, block: np.ndarray) -> None:
    for row in range(len(block)):
        for column in range(block.shape[1]):
            target[top + row, np.uint64(left + column)] = block[row, column]


@inner
def _symmetrise(matrix: np.ndarray) -> None:
    """Make the lower triangle that of the symmetric part."""
    for row in range(len(matrix)):
        for column in range(row):
            matrix[row, column] = (matrix[row, column] + matrix[column, row]) / 2
