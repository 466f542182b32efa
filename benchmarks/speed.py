"""Time the flow methods' public call beside their peers, as ratios within one run.

Everything has one thread, but for the rows about workers. Run it on a quiet machine.
"""

import numpy as np
from filterpy.kalman import KalmanFilter
from report import Report, in_turn, two_workers
from threadpoolctl import threadpool_limits

from xrda.methods import Eulerian, Lagrangian, Multiscale, SpectralMoments
from xrda.models import RandomFlow, Tracers
from xrda.models.flows.modes import fields

MODEL = Tracers(RandomFlow(kmax=4))
TRACERS, MODES, DURATION, STEP = 40, 80, 10, 0.05
STATES, OBSERVED = MODES + 2 * TRACERS, 2 * TRACERS
# The steps that the literal filter tries, as multiples of the finest.
FINEST, EULER_STRIDES = 0.0025, range(10, 0, -1)
# The multiplications and additions of one block step: the products with the basis, the Cholesky
# factor, the triangular solve and the symmetric update.
FLOPS = 4 * 2 * MODES**3 + OBSERVED**3 / 3 + OBSERVED**2 * STATES + STATES**2 * OBSERVED


def literal_filter(tracks, variance=1):
    """(2.11) as printed: Euler steps with dense complex matrices. None if it blows up.

    The modes start, as ours do, from their equilibrium, whose variance `variance` scales.
    """
    modes = MODEL.flow.modes
    k = np.stack([modes.kx, modes.ky])
    r = np.stack([modes.eigenvector_u, modes.eigenvector_v])
    Z = np.stack([tracks.x, tracks.y], axis=-1)
    dt = float(tracks.time[1] - tracks.time[0])
    A = np.eye(OBSERVED, STATES, dtype=complex)
    precision = np.eye(OBSERVED, dtype=complex) / MODEL.position_noise**2
    Lambda = -np.diag(np.r_[np.full(OBSERVED, MODEL.drag), modes.damping]).astype(complex)
    noise = np.diag(np.r_[np.zeros(OBSERVED), modes.noise**2])
    mu = np.zeros(STATES, complex)
    R = np.diag(np.r_[np.zeros(OBSERVED), variance * modes.equilibrium_variance]).astype(complex)
    means = [mu[OBSERVED:]]
    for n in range(len(Z) - 1):
        Q = np.exp(1j * Z[n] @ k)[:, None] * r
        Lambda[:OBSERVED, OBSERVED:] = MODEL.drag * Q.reshape(OBSERVED, MODES)
        dZ = ((Z[n + 1] - Z[n] + np.pi) % (2 * np.pi) - np.pi).ravel()
        gain = R @ A.conj().T @ precision
        mu = mu + Lambda @ mu * dt + gain @ (dZ - A @ mu * dt)
        R = R + (Lambda @ R + R @ Lambda.conj().T + noise - gain @ A @ R) * dt
        if not abs(R.diagonal()).max() < 1:
            return None
        means.append(mu[OBSERVED:])
    return np.array(means)


def filterpy_steps(steps):
    generator = np.random.default_rng(0)
    peer = KalmanFilter(STATES, OBSERVED)
    peer.F = generator.standard_normal((STATES, STATES)) / (2 * STATES**0.5)
    peer.H = generator.standard_normal((OBSERVED, STATES))
    data = generator.standard_normal((steps, OBSERVED))

    def run():
        for z in data:
            peer.predict()
            peer.update(z)

    return run


def assimilation(tracks, method, model=MODEL):
    observed = tracks[["x", "y"]]
    return lambda: observed.xrda.assimilate(model, method)


def one_step(report):
    truth = MODEL.simulate(duration=DURATION, step=STEP, tracers=TRACERS, seed=0)
    few = MODEL.simulate(duration=30 * FINEST, step=FINEST, tracers=TRACERS, seed=0)
    matrix = np.ones((STATES, STATES))
    steps = truth.sizes["time"] - 1
    ours, smoother, literal, peer, product = in_turn(
        assimilation(truth, Lagrangian()),
        assimilation(truth, Lagrangian(smooth=True)),
        lambda: literal_filter(few),
        filterpy_steps(60),
        lambda: [matrix @ matrix is None for _ in range(400)],
    ) / [steps, steps, 30, 60, 400]
    report.row("A step, with its share of the call and the gridding (ms)", 1e3 * ours)
    report.row("A step of the smoother, likewise (ms)", 1e3 * smoother)
    report.row(
        "A step: times faster than (2.11) in dense complex NumPy", literal / ours, at_least=8
    )
    report.row("A step: times faster than filterpy", peer / ours, at_least=3)
    report.row(
        "A step over its arithmetic as one product", ours / (product * FLOPS / 2 / STATES**3)
    )


def whole_record(report, case="T = 10", variance=1, at_least=50):
    """The literal filter at its largest stable step, and ours at its longest that does as well."""
    fine = MODEL.simulate(duration=DURATION, step=FINEST, tracers=TRACERS, seed=0)
    for stride in EULER_STRIDES:
        truth = fine.isel(time=slice(None, None, stride))
        if (means := literal_filter(truth, variance)) is not None:
            break
    literal = fields(truth.amplitude.copy(data=means).to_dataset())
    for thinning in range(round(2 * STEP / FINEST / stride), 0, -1):
        call = assimilation(truth.isel(time=slice(None, None, thinning)), Lagrangian())
        ours = call()
        corr = [
            float(result.xrda.skill(truth, burn_in=1).corr)
            for result in (ours, literal.sel(time=ours.time))
        ]
        if corr[0] >= corr[1]:
            break
    times = in_turn(call, lambda: literal_filter(truth, variance), rounds=2)
    report.row(f"{case}: the literal filter's largest stable step", stride * FINEST)
    report.row(f"{case}: our step", thinning * stride * FINEST)
    report.row(f"{case}: Corr of the literal filter", corr[1])
    report.row(f"{case}: our Corr", corr[0], at_least=corr[1])
    report.row(
        f"{case}: times faster than the literal filter", times[1] / times[0], at_least=at_least
    )


def scaling(report):
    long = MODEL.simulate(duration=10 * DURATION, step=STEP, tracers=TRACERS, seed=0)
    times = in_turn(
        assimilation(long.isel(time=slice(201)), Lagrangian()), assimilation(long, Lagrangian())
    )
    report.row("Ten times the steps, Lagrangian: times the time", times[1] / times[0], at_most=12)
    many = MODEL.simulate(duration=2, step=0.02, tracers=50_000, seed=0)
    long = MODEL.simulate(duration=20, step=0.02, tracers=2000, seed=0)
    for method in (Eulerian(), SpectralMoments()):
        for what, small, large in (
            ("steps", long.isel(time=slice(101)), long),
            ("particles", many.isel(trajectory=slice(5000)), many),
        ):
            times = in_turn(assimilation(small, method), assimilation(large, method), rounds=3)
            name = f"Ten times the {what}, {type(method).__name__}: times the time"
            report.row(name, times[1] / times[0], at_most=12)


def workers(report):
    members = MODEL.simulate(duration=50, step=STEP, tracers=TRACERS, members=8, seed=0)
    turbulent = Tracers(RandomFlow(kmax=8, noise=0.01))
    tracks = turbulent.simulate(duration=5, step=STEP, tracers=3136, seed=0)
    cases = {
        "Members": assimilation(members.chunk(member=1), Lagrangian())(),
        "Multiscale cells": assimilation(tracks.chunk(), Multiscale(), turbulent)(),
    }
    two_workers(report, {name: lazy.amplitude.data for name, lazy in cases.items()})


if __name__ == "__main__":
    report = Report()
    with threadpool_limits(1):
        one_step(report)
        whole_record(report)
        # A literal filter that wrongly starts certain of the flow survives longer steps.
        whole_record(report, "Literal filter started certain", variance=0, at_least=-np.inf)
        scaling(report)
    workers(report)
    report.finish()
