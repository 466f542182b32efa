"""The statistical filter on the triad and Lorenz 96, against the paper's Table 3."""

import argparse
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from report import Report, save_figure

from xrda.diagnostics.distribution_plots import plot_distribution
from xrda.methods import StatisticalFilter, monte_carlo, sampling_noise
from xrda.methods.divergence import DIVERGED
from xrda.models import Lorenz96, Triad

# The errors of the mean and of the variance, by regime and observation interval.
TABLE_3 = {
    "I": {0.001: (0.034, 0.263), 0.01: (0.058, 0.437), 0.05: (0.084, 0.572)},
    "II": {0.001: (0.022, 0.234), 0.01: (0.130, 0.631), 0.05: (0.142, 0.768)},
    "III": {0.001: (0.021, 0.560), 0.01: (0.142, 1.897), 0.05: (0.240, 2.911)},
}
STEP, SEEDS, FEWER_SEEDS = 0.001, 20, 3
COLUMNS = ("mean", "variance", "third moment", "kurtosis")


def relative(estimate, truth):
    return np.sqrt(np.mean((estimate.values - truth.values) ** 2) / np.mean(truth.values**2))


def runs(observations, model, truth, seeds, error_std=None, **options):
    """A row of `COLUMNS` for each seed, NaN where the filter warned that it had diverged."""
    rows, start = [], truth[["u", "u_std"]].isel(time=0)
    truth = truth.sel(time=observations["time"])
    for seed in range(seeds):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            method = StatisticalFilter(seed=seed, **options)
            result = observations.xrda.assimilate(model, method, initial=start, error_std=error_std)
        if any(DIVERGED in str(warning.message) for warning in caught):
            rows.append([np.nan] * len(COLUMNS))
            continue
        variances = [np.diagonal(one["covariance"].values, 0, 1, 2) for one in (result, truth)]
        misses = result.u.values - truth.u.values, np.subtract(*variances)
        rows.append([np.sqrt((miss**2).sum(axis=1).mean()) for miss in misses])
        # Each mode's transfer is 2 B E(u1' u2' u3'), so this is that moment's relative error.
        rows[-1].append(relative(result.u_transfer, truth.u_transfer))
        rows[-1].append(np.abs(result.u_kurtosis.values / truth.u_kurtosis.values - 1).mean())
    return np.array(rows)


def show(label, rows):
    sound = rows[~np.isnan(rows[:, 0])]
    medians = zip(COLUMNS, np.median(sound, axis=0), strict=True) if len(sound) else ()
    figures = "".join(f"  {name} {value:.3g}" for name, value in medians)
    print(f"    {label:<40}diverged {len(rows) - len(sound)} of {len(rows)}{figures}", flush=True)


def triad(report, regime, members, seeds, axes):
    model = Triad.regime(regime)
    truth = monte_carlo(model, 10, STEP, members=members, seed=0)
    every = {
        interval: truth[["u", "covariance"]].isel(time=slice(None, None, round(interval / STEP)))
        for interval in TABLE_3[regime]
    }
    unfiltered = runs(every[0.05], model, truth, 10, update="none")
    for interval, limits in TABLE_3[regime].items():
        rows = runs(every[interval], model, truth, SEEDS if interval == 0.01 else seeds)
        name, medians = f"{regime}, every {interval:g}", np.median(rows, axis=0)
        report.row(
            f"{name}: runs of {len(rows)} that diverge", np.isnan(rows[:, 0]).sum(), at_most=0
        )
        report.row(f"{name}: error of the mean", medians[0], at_most=limits[0])
        report.row(f"{name}: error of the variance", medians[1], at_most=limits[1])
        ratio = medians[2] / np.median(unfiltered[:, 2])
        report.row(f"{name}: third moment's error over the unfiltered", ratio, at_most=0.5)
        report.row(f"{name}: relative error of the kurtosis", medians[3])

    sparse, rng = every[0.05], np.random.default_rng(0)
    errors = {name: 0.05 * np.sqrt(np.mean(array.values**2)) for name, array in sparse.items()}
    noisy = sparse.assign({k: v + rng.normal(0, errors[k], v.shape) for k, v in sparse.items()})
    spreads = truth[["u", "u_std"]].sel(time=sparse["time"])
    show("No filter", unfiltered)
    for label, observations, options in (
        ("No filter, relaxation 0.1", sparse, {"update": "none", "relaxation": 0.1}),
        ("All moments", sparse, {}),
        ("Means and variances", spreads, {}),
        ("Means", sparse[["u"]], {}),
        ("Mean and variance of mode 1", spreads.sel(mode=[1]), {}),
        ("5% noise, with error_std", noisy, {"error_std": errors}),
    ):
        show(label, runs(observations, model, truth, FEWER_SEEDS, **options))
    noise = sampling_noise(sparse, model, runs=5)
    gamma = float(noise.u.mean()), float(noise["covariance"].mean())
    print(f"    Gamma of (4.2): {gamma[0]:.3g} for the means, {gamma[1]:.3g} for the covariances")
    for update in ("paper", "enkf"):
        rows = runs(every[STEP], model, truth, FEWER_SEEDS, update=update, noise=gamma)
        show(f'update="{update}", every {STEP}', rows)

    result = every[0.01].xrda.assimilate(model, StatisticalFilter())
    for ax, kind in zip(axes, ("variance", "transfer", "kurtosis", "density"), strict=True):
        plot_distribution(result, truth, kind=kind, ax=ax)
        ax.set_ylabel(f"{ax.get_ylabel()}, regime {regime}")


def lorenz(report, members):
    model, start = Lorenz96(size=40), xr.Dataset({"u": 2.0, "u_std": 0.5})
    truth = monte_carlo(model, 5, 0.01, members=members, initial=start, homogeneous=True)
    observations = truth[["u", "u_spectrum"]]
    for label, seen, update, seeds, limit in (
        ("Lorenz 96", observations, "stable", FEWER_SEEDS, 0.02),
        (
            "Lorenz 96, wavenumbers to 10",
            observations.sel(wavenumber=slice(10)),
            "stable",
            1,
            np.inf,
        ),
        ("Lorenz 96, no filter", observations, "none", 1, np.inf),
    ):
        clock, scores = time.process_time(), []
        for seed in range(seeds):
            method = StatisticalFilter(seed=seed, update=update)
            result = seen.xrda.assimilate(model, method, initial=start)
            scores.append([relative(result[k], truth[k]) for k in ("u_spectrum", "u_transfer")])
        spectrum, transfer = np.median(scores, axis=0)
        report.row(f"{label}: relative error of the spectrum", spectrum, at_most=limit)
        report.row(f"{label}: relative error of the transfer", transfer)
        report.row(f"{label}: CPU seconds a run", (time.process_time() - clock) / seeds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truth", type=int, default=20_000, help="paths; the paper has 100000")
    parser.add_argument("--seeds", type=int, default=5, help="at intervals other than 0.01")
    arguments, report = parser.parse_args(), Report()
    figure, grid = plt.subplots(3, 4, figsize=(18, 10), layout="constrained")
    for regime, axes in zip(TABLE_3, grid, strict=True):
        triad(report, regime, arguments.truth, arguments.seeds, axes)
    save_figure(figure, "statistical-filter")
    lorenz(report, arguments.truth // 2)
    report.finish()
