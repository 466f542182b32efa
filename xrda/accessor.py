"""``Dataset.xrda``. Each call imports its code on first use, to keep ``import xrda`` quick."""

import inspect
import os
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import xarray as xr

from xrda.errors import InputError, require_options
from xrda.provenance import recorded

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from xrda.methods.base import Method
    from xrda.methods.flows.records import FlowMethod
    from xrda.models import RandomFlow, System, Tracers
    from xrda.models.base import Model
    from xrda.models.systems.dynamics import Dynamics

Flow = TypeVar("Flow", "RandomFlow", "Tracers")


@xr.register_dataset_accessor("xrda")
class Accessor:
    """Assimilate observations; sample, score, draw and save results."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def assimilate(
        self, model: "Model | None" = None, method: "Method | None" = None, **options: Any
    ) -> xr.Dataset:
        """Estimate what is hidden from these observations. See `xrda.assimilate`."""
        from xrda.assimilation import assimilate

        require_options("assimilate", options, [*inspect.signature(assimilate).parameters][1:])
        return assimilate(self._dataset, model, method, **options)

    def stream(
        self,
        path: str | os.PathLike[str],
        model: "Model | None" = None,
        method: "Method | None" = None,
        **options: Any,
    ) -> xr.Dataset:
        """Assimilate straight to disk, block by block. See `xrda.stream`."""
        from xrda.streaming import stream

        return stream(self._dataset, path, model, method, **options)

    def validate(
        self, model: "Model | None" = None, method: "Method | None" = None, **options: Any
    ) -> xr.Dataset:
        """Score the map of these tracks on drifters that it never saw. See `xrda.validate`."""
        from xrda.validation import validate

        require_options("validate", options, [*inspect.signature(validate).parameters][1:])
        return validate(self._dataset, model, method, **options)

    def calibrate(
        self,
        model: Flow,
        method: "FlowMethod | None" = None,
        *,
        error_std: float | None = None,
        iterations: int = 20,
    ) -> Flow:
        """A copy of `model` with each mode's damping, phase, forcing and noise fitted to this.

        For a `RandomFlow`, this is a series of modes or of gridded `u` and `v`. For `Tracers` it is
        tracks, measured with `error_std`, and `model` is a first guess: smoothing by `method`
        (`Lagrangian` by default) alternates with fitting, at most `iterations` times.
        """
        from xrda.methods.flows.calibration import calibrate

        return calibrate(self._dataset, model, method, error_std=error_std, iterations=iterations)

    def cell_moments(self, cells: int = 9, *, fill: bool = False) -> xr.Dataset:
        """The `density`, `momentum_x` and `momentum_y` of tracks on the periodic square.

        They lie on `cells` by `cells`, as `Eulerian` takes them. An empty cell is 0, or with `fill`
        is interpolated from the others.
        """
        from xrda.methods.flows.moments import cell_moments

        return cell_moments(self._dataset, cells, fill=fill)

    def fields(self, *, x: Any = None, y: Any = None) -> xr.Dataset:
        """The `u` and `v`, and any `height`, that these Fourier modes sum to.

        `x` and `y` are the axes of a grid, by default that of a result. As DataArrays on the same
        dimensions they are points instead. Select modes first to see some scales alone.
        """
        from xrda.models.flows.modes import fields

        return fields(self._dataset, x=x, y=y)

    @property
    def model(self) -> Any:
        """The model that made this result, to adjust or reuse. For a map, that is its prior."""
        return recorded(self._dataset, "model")

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write Zarr (``.zarr``) or NetCDF (``.nc``), for `xrda.open_result` or plain xarray.

        The file appears whole or not at all, and one that exists is replaced only if asked.
        """
        from xrda.store import save

        return save(self._dataset, path, overwrite=overwrite)

    def sample(self, points: xr.Dataset) -> xr.Dataset:
        """`u`, `v`, `u_std` and `v_std` at points with `time`, and `lon` and `lat` or `x` and `y`.

        A point off the grid, or over half a step outside its times, gives NaN and a warning.
        """
        from xrda.diagnostics.sampling import sample

        return sample(self._dataset, points)

    def realisations(
        self,
        members: int = 10,
        *,
        seed: int = 0,
        dim: str = "member",
        model: "Dynamics | None" = None,
    ) -> xr.Dataset:
        """Samples of the posterior, coherent in space and time, on a new dimension `dim`.

        `model` is needed only for a model of your own, which a result does not store.
        """
        if self._is_map(model=model):
            from xrda.methods.currents.realisations import realisations

            return realisations(self._dataset, members, seed, dim)
        from xrda.methods.systems.realisations import realisations as paths

        return paths(self._dataset, members, seed=seed, dim=dim, model=model)

    def forecast(
        self,
        duration: Any,
        *,
        releases: xr.Dataset | None = None,
        members: int = 50,
        seed: int = 0,
        dim: str = "member",
        model: "Dynamics | None" = None,
        step: float | None = None,
        interval: float | None = None,
        chunks: int | None = None,
    ) -> xr.Dataset:
        """An ensemble forecast over `duration`, on a new dimension `dim`.

        From a map of currents, it is the tracks of particles let go at the `lon`, `lat` and `time`
        of `releases` (with no `time`, at the last fix), and `duration` is text such as "3d".

        From the posterior of a system of equations, it is paths from the last time. `step`,
        `interval` and `chunks` are then as in `simulate`, and `model` is for one of your own. A
        result that was cut short starts them with no correlations, unless it has `covariance`.
        """
        paths: dict[str, Any] = {
            "model": model,
            "step": step,
            "interval": interval,
            "chunks": chunks,
        }
        if self._is_map(**paths):
            from xrda.methods.currents.drift import forecast_drift

            return forecast_drift(self._dataset, releases, duration, members, seed, dim)
        if releases is not None:
            raise InputError("releases= is for a map of real currents. Leave it out.")
        from xrda.methods.systems.forecast import forecast

        return forecast(self._dataset, duration, members=members, seed=seed, dim=dim, **paths)

    def skill(
        self,
        truth: xr.Dataset,
        *,
        burn_in: Any = None,
        dim: Hashable | Iterable[Hashable] | None = None,
    ) -> xr.Dataset:
        """Score this result against `truth`, along `variable` if they share several.

        `rmse` is in units of the truth's standard deviation, `corr` is the correlation, and
        `error_ratio` is squared error over reported variance: 1 for honest error bars. A flow
        counts as one vector field. What is missing, or was observed exactly, is not scored.

        `burn_in` is a span to skip at the start: a number, or for dates text such as "2D". `dim`
        is what to score over, by default time and the dimensions of the state.

        >>> truth = xr.Dataset({"u": ("time", [2.0, -2.0])}, {"time": [0, 1]})
        >>> scores = (truth + 1).assign(u_std=1.0).xrda.skill(truth)
        >>> scores.rmse.item(), scores.error_ratio.item()
        (0.5, 1.0)
        """
        from xrda.diagnostics.skill import skill

        return skill(self._dataset, truth, burn_in=burn_in, dim=dim)

    def information(self) -> xr.Dataset:
        """What the tracks of `Tracers` have told about the flow, in nats at each time.

        `relative_entropy` is that of the posterior against the model's equilibrium. It is the sum
        of `signal`, from the mean, and `dispersion`, from the covariance.
        """
        from xrda.diagnostics.information import information

        return information(self._dataset)

    def spectrum(
        self, truth: xr.Dataset | None = None, *, burn_in: Any = None, model: "System | None" = None
    ) -> xr.Dataset:
        """The `energy` of a map, a periodic flow or a shell model by wavenumber, averaged in time.

        For a posterior it is that of the mean, which is too smooth. Flows and shells also get the
        `uncertainty`, which is that of the spread. Given a truth, there are `truth` and `error`.
        `burn_in` is as in `skill`, and `model` is for a shell model of your own.
        """
        from xrda.diagnostics import map_spectra, shells, spectra

        if "shell" in self._dataset.dims:
            return shells.shell_spectrum(self._dataset, truth, burn_in=burn_in, model=model)
        if model is not None:
            raise InputError("model= is for the spectrum of a shell model. Leave it out.")
        function = map_spectra.map_spectrum if self._is_map() else spectra.spectrum
        return function(self._dataset, truth, burn_in=burn_in)

    def flux(self, truth: xr.Dataset | None = None, *, model: "System | None" = None) -> xr.Dataset:
        """The `flux` of energy through each shell at each time, and that of any `truth`.

        It is cubic, so it takes a simulation or `realisations`, and refuses a posterior's mean.
        `model` is for a shell model of your own.
        """
        from xrda.diagnostics.shells import flux

        return flux(self._dataset, truth, model=model)

    def density(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        over: str | Sequence[str] | None = None,
        points: "int | ArrayLike" = 200,
    ) -> xr.Dataset:
        """The probability density of each `variable`, on the dimension ``<name>_value``.

        A posterior gives the mixture of its Gaussians, and samples give a kernel estimate. It pools
        member and time, or the dimensions named in `over`. `points` is the number of values, or
        the values themselves; only the latter keeps lazy data lazy.

        >>> normal = xr.Dataset({"u": ("time", [0.0]), "u_std": ("time", [1.0])})
        >>> normal.xrda.density(points=[0.0, 1.0]).u.values.round(3)
        array([0.399, 0.242])
        """
        from xrda.diagnostics.density import density

        return density(self._dataset, variable, over=over, points=points)

    def vorticity(self) -> xr.DataArray:
        """dv/dx - du/dy of a flow."""
        from xrda.diagnostics.kinematics import vorticity

        return vorticity(self._dataset)

    def divergence(self) -> xr.DataArray:
        """du/dx + dv/dy of a flow."""
        from xrda.diagnostics.kinematics import divergence

        return divergence(self._dataset)

    def strain(self) -> xr.DataArray:
        """The rate of strain of a flow: the root of the normal and shear rates squared."""
        from xrda.diagnostics.kinematics import strain

        return strain(self._dataset)

    def okubo_weiss(self) -> xr.DataArray:
        """Strain squared less vorticity squared: negative inside eddies."""
        from xrda.diagnostics.kinematics import okubo_weiss

        return okubo_weiss(self._dataset)

    def kinetic_energy(self) -> xr.Dataset:
        """The `mean` and `eddy` kinetic energy of a flow, and that which is `unresolved`."""
        from xrda.diagnostics.energy import kinetic_energy

        return kinetic_energy(self._dataset)

    def rotary_spectrum(self, segment: int | None = None) -> xr.Dataset:
        """A flow's kinetic energy by `frequency`, negative for clockwise motion.

        It is averaged over the grid and over overlapping stretches of `segment` times.
        """
        from xrda.diagnostics.energy import rotary_spectrum

        return rotary_spectrum(self._dataset, segment)

    def plot(self, truth: xr.Dataset | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw whatever this Dataset is, on `ax` or in a new figure, and return what was drawn.

        | Dataset | Options | Returns |
        |---|---|---|
        | A map of currents | `time`, `variable` | The coloured mesh |
        | Tracks, or a drift forecast | | The lines |
        | A validation | | Four axes |
        | A periodic flow | `truth`; `time` or ``mode=(kx, ky)`` | The axes |
        | A system, or a density | `truth`, `variable`, `time`, `kind` | The artists |
        | Moments, as from `StatisticalFilter` | The same | The artists |
        | A spectrum, a flux or `information` | | The axes; for shells, the artists |

        A system's `kind` is "series" or "field". That of moments is "mean", "variance", "transfer",
        "skewness", "kurtosis", "spectrum", "density" or "ensemble". A figure of several panels
        takes one `ax` for each.
        """
        from xrda.diagnostics.plotting import plot

        return plot(self._dataset, truth, ax, options)

    def _is_map(self, **unwanted: Any) -> bool:
        from xrda.tracks.grid import is_geographic

        given = [name for name, value in unwanted.items() if value is not None]
        if is_geographic(self._dataset) and given:
            raise InputError(f"{given[0]}= does not apply to a map of currents. Leave it out.")
        return is_geographic(self._dataset)
