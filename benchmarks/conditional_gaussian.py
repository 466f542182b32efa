"""The conditional Gaussian toolkit: calibration, skill, parameters, speed and compilation.

Name parts to run only those, as in `python conditional_gaussian.py spatial scaling`.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg
from filterpy.kalman import KalmanFilter
from report import Report, save_figure, seconds
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StateSpace

from xrda import models
from xrda.diagnostics.density import density
from xrda.diagnostics.series_plots import plot
from xrda.methods import ConditionalGaussian, HybridFilter


class Case(NamedTuple):
    """A twin experiment. `observed` is names, or a function that picks from the truth.

    The truth takes `substeps` steps between observations. If it is a `transient`, climatology is
    the ensemble at each time, which is far harder to beat than the mean over time.
    """

    model: models.System
    observed: object
    duration: float
    step: float
    members: int = 8
    calibration: tuple[float, float] = (0.8, 1.25)
    substeps: int = 1
    transient: bool = False

    def truth(self, seed):
        step = self.step / self.substeps
        options = {"interval": self.step, "members": self.members, "seed": seed}
        return self.model.simulate(self.duration, step, **options)

    def observations(self, truth):
        return self.observed(truth) if callable(self.observed) else truth[self.observed.split()]


CASES = {
    "Dyad": Case(models.Dyad(), "v1", 400, 0.01),
    "Lorenz 63, x": Case(models.Lorenz63(), "x", 100, 0.005),
    "Lorenz 63, y and z": Case(models.Lorenz63(), "y z", 100, 0.005),
    "Lorenz 84": Case(models.Lorenz84(), "y z", 200, 0.01),
    "Lorenz 96, one site in four hidden": Case(
        models.Lorenz96(noise=1.0), lambda truth: truth.drop_sel(site=range(0, 40, 4)), 40, 0.005, 2
    ),
    "Two-layer Lorenz 96": Case(models.TwoLayerLorenz96(), "u", 60, 0.01, 2),
    "Majda-Lee": Case(models.MajdaLee(), "v", 1000, 0.05),
    "Charney-DeVore": Case(models.CharneyDeVore(), "x2 x3 x5 x6", 2000, 0.1),
    "MJO and monsoon": Case(models.IntraseasonalOscillation(), "u1 u2", 240, 0.01),
    "SPEKF model": Case(models.ParameterisedMode(), "u", 150, 0.005),
}
Field = partial(Case, members=1, calibration=(0.7, 1.4), substeps=4)
SPATIAL = {
    "FitzHugh-Nagumo": Field(models.FitzHughNagumo(), "u", 4, 0.001),
    "SIR": Field(models.SIR(), "S", 500, 0.5),
    "Predator-prey": Field(models.PredatorPrey(), "prey", 300, 0.25),
    "Tumour": Field(
        models.TumourGrowth(), "normal cancer necrotic", 60, 0.2, members=8, transient=True
    ),
    "Boussinesq": Field(models.Boussinesq(), "u w", 2, 0.001),
    "Darcy-Brinkman": Field(models.DarcyBrinkman(), "u w", 2, 0.001),
    "Shallow water": Field(models.ShallowWater(), "u v", 120, 0.1),
    "MJO skeleton": Field(models.MJOSkeleton(), "convection", 900, 1.0),
    "El Nino": Field(models.ElNino(), "sst wind_burst", 160, 0.05),
}
SEED = 0
BURN_IN = 0.05  # of the record


def scores(posterior, truth, name, transient=False):
    """Squared error over variance, and error over climatology's, of the hidden elements."""
    start = int(BURN_IN * truth.sizes["time"])
    mean, std, true = (
        array.isel(time=slice(start, None))
        for array in (posterior[name], posterior[f"{name}_std"], truth[name])
    )
    hidden = (std > 0).any(["member", "time"])
    climatology = true.var("member", ddof=1) if transient else true.var(["member", "time"])
    error, variance, spread = (
        float(square.where(hidden).mean())
        for square in (abs(mean - true) ** 2, std**2, climatology)
    )
    return error / variance, (error / spread) ** 0.5


def twin_experiments(report, cases=CASES):
    for label, case in cases.items():
        truth = case.truth(SEED)
        observations = case.observations(truth)
        filtered, smoothed = (
            observations.xrda.assimilate(case.model, ConditionalGaussian(smooth=smooth))
            for smooth in (False, True)
        )
        low, high = case.calibration
        hidden = (name for name in truth if filtered[f"{name}_std"].any())
        for name in (name for name in hidden if not name.endswith("_modes")):
            (ratio, error), (smooth_ratio, smooth_error) = (
                scores(posterior, truth, name, case.transient) for posterior in (filtered, smoothed)
            )
            row = f"{label}: {name},"
            report.row(f"{row} filter's error^2 / variance", ratio, at_least=low, at_most=high)
            report.row(f"{row} smoother's", smooth_ratio, at_least=low, at_most=high)
            report.row(f"{row} filter's error / climatology's", error, at_most=1)
            report.row(f"{row} smoother's / filter's", smooth_error / error, at_most=1)
        if label == "Dyad":
            figure, axes = plt.subplots(1, 2, figsize=(13, 3.6), layout="constrained")
            plot(smoothed.sel(time=slice(0, 40)), truth, ax=axes[0])
            plot(density(smoothed, "v2"), truth, ax=axes[1])
            save_figure(figure, "conditional_gaussian")


def spatial(report):
    twin_experiments(report, SPATIAL)


def parameters(report):
    """From twice the truth, as the median and the worst over 20 records."""
    true = {"sigma": 10, "rho": 28, "beta": 8 / 3}
    truth = models.Lorenz63(noise=5.0).simulate(50, 0.005, members=20, seed=SEED)
    guess = models.Lorenz63(noise=5.0, **{name: 2 * value for name, value in true.items()})
    estimate = truth.xrda.assimilate(guess.with_unknown(*true)).isel(time=-1)
    errors = np.max([100 * abs(estimate[name] / value - 1) for name, value in true.items()], axis=0)
    row = "Lorenz 63, direct, T = 50: worst parameter's error (%),"
    report.row(f"{row} median", np.median(errors), at_most=5)
    report.row(f"{row} worst", errors.max(), at_most=5)


def hybrid(report):
    """Lorenz 63's x every 0.1, with an error of 1."""
    model = models.Lorenz63()
    truth = model.simulate(25, 0.001, interval=0.1, members=4, seed=SEED)
    observations = truth[["x"]] + np.random.default_rng(SEED).normal(size=truth.x.shape)
    posterior = observations.xrda.assimilate(model, HybridFilter(members=300), error_std=1.0)
    for name in truth:
        ratio, error = scores(posterior, truth, name)
        row = f"Hybrid filter, Lorenz 63: {name},"
        report.row(f"{row} error^2 / variance", ratio, at_least=0.8, at_most=1.25)
        report.row(f"{row} error / climatology's", error, at_most=1)


class Linear(models.System):
    matrix: tuple

    def equations(self):
        x = models.variables("x", models.Dimension("site", len(self.matrix)))
        return {x: np.array(self.matrix) @ x * models.dt + models.dW(x)}


def speed(report, count=20_000, step=0.1, error_std=0.5):
    """One Kalman filter of 5 states and 2 observations, in three libraries."""
    rng = np.random.default_rng(SEED)
    A = rng.normal(size=(5, 5)) / 3 - np.eye(5)
    model = Linear(A)
    observations = model.simulate((count - 1) * step, step, seed=SEED).sel(site=[0, 1])
    observations = observations + error_std * rng.normal(size=(count, 2))
    y, H, R = observations.x.values, np.eye(2, 5), error_std**2 * np.eye(2)
    F, steady = scipy.linalg.expm(A * step), scipy.linalg.solve_continuous_lyapunov(A, -np.eye(5))
    Q = steady - F @ steady @ F.T

    def ours():
        return observations.xrda.assimilate(model, error_std=error_std).x.values

    def with_filterpy():
        kalman = KalmanFilter(dim_x=5, dim_z=2)
        kalman.x, kalman.F, kalman.Q, kalman.H, kalman.R = np.zeros(5), F, Q, H, R
        return kalman.batch_filter(y, update_first=True)[0].reshape(count, 5)

    def with_statsmodels(**options):
        matrices = {"design": H, "obs_cov": R, "transition": F, "state_cov": Q}
        kalman = StateSpace(2, 5, selection=np.eye(5), **matrices, **options)
        kalman.bind(np.ascontiguousarray(y))
        kalman.initialize_known(np.zeros(5), np.eye(5))
        return kalman.filter().filtered_state.T

    gap = max(np.abs(ours() - peer()).max() for peer in (with_filterpy, with_statsmodels))
    report.row("Kalman filter: largest difference from filterpy and statsmodels", gap, at_most=1e-6)
    cost = seconds(ours, 7)
    report.row(
        "Kalman filter, 5 states and 2 observations: microseconds a step", 1e6 * cost / count
    )
    report.row("  times faster than filterpy", seconds(with_filterpy) / cost, at_least=10)
    report.row("  times faster than statsmodels", seconds(with_statsmodels, 7) / cost, aim=1)
    unfrozen = seconds(partial(with_statsmodels, tolerance=0), 7)
    report.row("  the same, if it may not freeze a converged covariance", unfrozen / cost, aim=1)


def scaling(report):
    """Ten times the sites: linear cost is a ratio of 10, and one covariance for all of 1,000."""

    def cost(kind, size, step, repeats):
        observations = kind(size).simulate(1000 * step, step, seed=SEED)[["u"]]
        return seconds(lambda: observations.xrda.assimilate(kind(size)), repeats)

    for label, kind, size, step, repeats in (
        ("Two-layer Lorenz 96", models.TwoLayerLorenz96, 40, 0.01, 5),
        ("FitzHugh-Nagumo", models.FitzHughNagumo, 50, 0.001, 3),
        ("FitzHugh-Nagumo", models.FitzHughNagumo, 500, 0.001, 1),
    ):
        ratio = cost(kind, 10 * size, step, repeats) / cost(kind, size, step, repeats)
        report.row(f"{label}: time at {10 * size:,} sites / at {size}", ratio, at_most=15)


def first_use():
    """Print the seconds of first use, and how many kernels the other models then compile."""
    from numba.core import event

    def use(case):
        observations = case.observations(case._replace(duration=20 * case.step).truth(SEED))
        observations.xrda.assimilate(case.model, ConditionalGaussian(smooth=True))

    start = time.perf_counter()
    use(CASES["Lorenz 63, x"])
    print(time.perf_counter() - start)
    with event.install_recorder("numba:compile") as compilations:
        for case in (CASES | SPATIAL).values():
            use(case)
    print(len(compilations.buffer))


def compilation(report):
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, __file__, "--first-use"]
        output = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": empty})
    first, further = map(float, output.split())
    report.row("Compilation: seconds to first simulate, filter and smooth", first, at_most=15)
    report.row("Compilation: kernels compiled for all further models", further, at_most=0)


if __name__ == "__main__":
    if "--first-use" in sys.argv:
        first_use()
        sys.exit()
    report = Report()
    every = (twin_experiments, spatial, parameters, hybrid, speed, scaling, compilation)
    parts = {part.__name__: part for part in every}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(f"Choose parts among {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        parts[name](report)
    report.finish()
