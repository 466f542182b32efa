"""The one way in which xrda calls numba."""

import gc
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused so that loops vectorise; NaN and infinity keep their meaning.
# But `isfinite` of a sum is folded to True: test with `isnan` and `isinf` instead.
# Write kernels as loops. Array expressions compile slowly, and `a[i] = array` alone takes seconds.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(function: F) -> F:
    """Compile on first call and release the GIL. Cache on disk, where a folder is writable."""
    try:
        kernel = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        kernel = numba.njit(nogil=True, **_OPTIONS)(function)
    if kernel is not function:  # It is, under NUMBA_DISABLE_JIT.
        kernel.compile = partial(_compile, kernel, kernel.compile)
    return cast(F, kernel)


def inner(function: F) -> F:
    """For what only kernels call: it compiles sooner. Called from Python, it runs as Python."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def _compile(kernel: Any, plain: Callable[[Any], Any], signature: Any) -> Any:
    """The compiler makes so many objects that looking for garbage takes a tenth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return plain(signature)
    except (AttributeError, ImportError):  # An earlier release's cache names a type that is gone.
        kernel._cache.flush()
        return plain(signature)
    finally:
        if collecting:
            gc.enable()
