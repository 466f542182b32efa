"""The warning for a filter whose innovations show that it has lost the truth."""

import numpy as np

from xrda.errors import warn

# A filter has diverged where its squared innovations are over `_EXCESS` times their forecast
# variance at most of `_WINDOW` successive observation times. A majority is not moved by the few
# outliers of an intermittent signal, and a sound filter meets this in under one window in 1e10.
_EXCESS = 4.0
_WINDOW = 25

# How the warning begins, for a caller that tries poor models on purpose and must ignore it.
DIVERGED = "The filter has diverged"


def warn_if_diverged(
    time: np.ndarray, misfit: np.ndarray, count: np.ndarray | int, advice: str
) -> bool:
    """Warn if the innovations stay far larger than the filter expected, and return whether so.

    With d the observations less their forecast and S the covariance that the filter gives d,
    `misfit` is d' S^-1 d at each time. Its mean should be `count`, the real numbers observed then
    (2 for a complex one). Times with a count of 0 are passed over, and a NaN at any other counts
    as too large. `advice` is a sentence on what to change.

    >>> warn_if_diverged(np.arange(100.0), np.ones(100), 1, "Raise the inflation.")
    False
    """
    count = np.broadcast_to(count, misfit.shape)
    seen = count > 0
    time, ratio = time[seen], misfit[seen] / count[seen]
    large = ~(ratio <= _EXCESS)
    so_far = np.append(0, np.cumsum(large))
    windows = np.flatnonzero(so_far[_WINDOW:] - so_far[:-_WINDOW] > _WINDOW / 2)
    if not len(windows):
        return False
    span = np.arange(windows[0], windows[-1] + _WINDOW)
    span = span[large[span]]
    recovered = windows[-1] + _WINDOW < len(time)
    until = f"to {time[span[-1]]:g}" if recovered else "to the end"
    warn(
        f"{DIVERGED}{' at times' if recovered else ''}: from time {time[span[0]]:g} {until}, "
        f"{len(span):,} squared innovations are typically {np.median(ratio[span]):.3g} times the "
        f"variance that it expects. Trust neither its means nor its error bars there. {advice}"
    )
    return True
