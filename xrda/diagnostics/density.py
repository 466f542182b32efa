"""Non-Gaussian densities, as mixtures of a result's Gaussians (Chen and Majda, 2018)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xrda.batching import Output, map_kernel
from xrda.errors import InputError, require_count, require_number

# The grid reaches this many standard deviations beyond the outermost Gaussians.
_REACH = 4.0
_PER_PASS = 2**12


def density(
    result: xr.Dataset,
    variable: str | Sequence[str] | None = None,
    *,
    over: str | Sequence[str] | None = None,
    points: Any = 200,
) -> xr.Dataset:
    """The density of each variable, pooled `over` some dimensions: by default member and time.

    A posterior's is the average of its Gaussians, which reaches far into the tails from few
    members. Values with no error bar, such as a simulation's, get a Gaussian kernel of
    Silverman's width. Use ``over="member"`` for a density at each time. A complex variable gives
    its two parts, each with half the variance. A result that holds `<name>_ensemble`, as the
    statistical filter's does, is described by those.

    `points` is how many values to evaluate at, or those values, which keeps lazy data lazy. They
    become the dimension `<name>_value`.

    >>> two = xr.Dataset({"v": ("member", [-1.0, 1.0]), "v_std": ("member", [1.0, 1.0])})
    >>> density(two, points=[0.0]).v.values.round(3)
    array([0.242])
    """
    names = [variable] if isinstance(variable, str) else variable or estimated(result)
    if over is None:
        pooled = [dim for dim in ("member", "time") if dim in result.dims]
    else:
        pooled = [over] if isinstance(over, str) else list(over)
    densities = {}
    for name in names:
        source, dims = result, pooled
        if name in result and f"{name}_ensemble" in result:
            source = result[f"{name}_ensemble"].to_dataset(name=name)
            dims = [*pooled, *map(str, set(source[name].dims) - {*result[name].dims, *pooled})]
        if name not in result.data_vars or not dims or not set(dims) <= set(source[name].dims):
            raise InputError(
                f"There is no variable {name!r} on {dims or 'member or time'}. Choose from "
                f"{estimated(result)}, with over= among {list(result.dims)}."
            )
        for label, mean, std in _real_parts(source, name):
            grid = _grid(f"{label}_value", points, mean, std)
            inputs = {"mean": (mean, dims), "std": (std, dims), "grid": (grid, grid.dims)}
            mixed = map_kernel(_mixture, inputs, {"density": Output((f"{label}_value",))})
            densities[label] = mixed["density"].assign_attrs(long_name=f"density of {label}")
    return xr.Dataset(densities, attrs=result.attrs)


def estimated(result: xr.Dataset) -> list[str]:
    """The variables with an error bar; if there are none, all."""
    names = list(map(str, result.data_vars))
    return [name for name in names if f"{name}_std" in result] or names


def is_density(dataset: xr.Dataset) -> bool:
    """Whether `density` made this Dataset."""
    return any(f"{name}_value" in dataset.dims for name in dataset.data_vars)


def _real_parts(result: xr.Dataset, name: str) -> Iterator[tuple[str, xr.DataArray, xr.DataArray]]:
    mean = result[name]
    std = result.get(f"{name}_std", xr.DataArray(0.0)).broadcast_like(mean)
    if mean.dtype.kind != "c":
        yield name, mean, std
    else:
        yield f"{name}_real", mean.real, std / np.sqrt(2)
        yield f"{name}_imag", mean.imag, std / np.sqrt(2)


def _grid(dim: str, points: Any, mean: xr.DataArray, std: xr.DataArray) -> xr.DataArray:
    if np.ndim(points):
        require_number("points", points)
        values = np.ravel(points).astype(float)
    else:
        require_count("points", points, at_least=2)
        width = std.where(std > 0, _silverman(mean.std(), mean.count()))
        ends = xr.Dataset(
            {"low": (mean - _REACH * width).min(), "high": (mean + _REACH * width).max()}
        )
        low, high = ends.compute().to_array().values
        if not low < high:
            raise InputError(f"{mean.name} is constant or missing, so it has no density. Omit it.")
        values = np.linspace(low, high, points)
    return xr.DataArray(values, coords={dim: (dim, values, {"long_name": dim[: -len("_value")]})})


def _silverman(spread: Any, count: Any) -> Any:
    return 1.06 * spread * count**-0.2


def _mixture(mean: np.ndarray, std: np.ndarray, grid: np.ndarray) -> dict[str, np.ndarray]:
    kept = np.isfinite(mean) & np.isfinite(std)
    mean, std, total = mean[kept], std[kept], np.zeros(len(grid))
    if len(mean):
        std = np.where(std > 0, std, _silverman(mean.std(), len(mean)))
    if not len(mean) or not std.all():
        return {"density": total + np.nan}
    for start in range(0, len(mean), _PER_PASS):
        centre, width = mean[start : start + _PER_PASS], std[start : start + _PER_PASS]
        total += np.exp(-(((grid[:, None] - centre) / width) ** 2) / 2) @ (1 / width)
    return {"density": total / (len(mean) * np.sqrt(2 * np.pi))}
