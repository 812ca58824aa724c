"""Data with known answers."""

import zlib

import numpy as np
import scipy.signal
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.fitting.theory import exact
from nsptgen.codegen import finite_volume
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.theory import on_lattice
from nsptgen.runtime.chains.job import Job
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.parameters import Parameters

SIZES, STEP_SIZES = (12, 16, 20, 24, 32, 48), (0.005, 0.0075, 0.01)


def series(N=3):
    return Ensemble(N, (8, 8), 0.01, 2).family


def amplitudes(family):
    return known(family).amplitudes(on_lattice(family, family.aspect, family.boundary))


def beyond_the_ansatz(family, L):
    """The known term in 1/L⁴ of E_2(L)."""
    return known(family).beyond_the_ansatz(on_lattice(family, (L, L)))[2]


def ar1(rng, rho, shape):
    """Unit variance, and tau_int = (1 + rho) / (2 (1 - rho))."""
    kicks = rng.normal(size=shape)
    start = rho * rng.normal(size=(1, *shape[1:]))
    return scipy.signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], kicks, axis=0, zi=start)[0]


def infinite_volume(highest, N=3):
    values = [E.value for E in exact.infinite_volume(series(N)).values()]
    for n in range(4, highest + 1):
        values.append(values[-1] * n / (16 * np.pi) * (1 + 16 / n**2))
    return np.array(values[:highest])


def truth(highest, L, eps=0.0, beta0_scale=1.0, wilson=(), N=3):
    limit, (beta0, beta1, _) = infinite_volume(highest, N), exact.beta_function(series(N))
    betas = (beta0 * beta0_scale, beta1 * beta0_scale**2)
    F = finite_volume.load(highest).F(L, limit, wilson, *betas)
    return limit - F / L**2 + 30 * eps**2 * limit


def covariance(highest, L):
    n = np.arange(1, highest + 1)
    errors = infinite_volume(highest) * 0.02 * n**1.3 / L
    return np.outer(errors, errors) * np.exp(-(abs(np.log(n[:, None] / n)) ** 1.5))


def means(rng, highest, sizes=SIZES, step_sizes=STEP_SIZES, **physics):
    """A study's means, scattered with a known covariance. Without `rng` they do not scatter."""
    study = []
    for L in sizes:
        spread = covariance(highest, L)
        for eps in step_sizes:
            values = truth(highest, L, eps, **physics)
            if rng:
                values = values + np.linalg.cholesky(spread) @ rng.normal(size=highest)
            ensemble = Ensemble(3, (L, L), eps, 2 * highest)
            study.append(Means(ensemble, values, spread, np.full(highest, 2.0), 1000, ()))
    return study


def history(values, L=4, eps=0.01, name="run", **options):
    """The history with these E_n, and nothing at the odd orders."""
    energy = np.zeros((len(values), 2 * values.shape[1] + 1))
    energy[:, 2::2] = values
    ensemble = Ensemble(3, (L, L), eps, energy.shape[1] - 1)
    return History(
        name, ensemble, 100 * np.arange(1, len(values) + 1), energy, 0 * energy, **options
    )


def histories(rng, highest, rows, sizes=SIZES, step_sizes=STEP_SIZES):
    """Whole histories, slower on larger lattices, with the correlations of `covariance`."""
    for L in sizes:
        root = np.linalg.cholesky(covariance(highest, L)) * 10
        for eps in step_sizes:
            scatter = ar1(rng, 1 - 10 / L, (rows, highest)) @ root.T
            yield history(truth(highest, L, eps) + scatter, L, eps, f"L{L}-{eps}")


def of_model(model, N, shapes, energies, rng=None, error=1e-4):
    """Means at ε = 0 with the E_n(L) that `energies` gives for an ensemble, and relative errors."""
    study = []
    for L in shapes:
        values = np.array(energies(Ensemble(N, L, 0, 4, model=model)))
        errors = error * abs(values)
        values = values + errors * (rng.normal(size=len(values)) if rng else 0)
        ensemble = Ensemble(N, L, 0, 2 * len(values), model=model)
        study.append(Means(ensemble, values, np.diag(errors**2), np.ones(len(values)), 1000, ()))
    return study


def with_running(model, N, highest, betas=None):
    """For `of_model`: the two-dimensional ansatz with the model's β function, or with this one."""
    family = Ensemble(N, (8, 8), 0, 4, model=model).family
    limit = [E.value for E in exact.infinite_volume(family).values()][:highest]
    for n in range(len(limit) + 1, highest + 1):
        limit.append(limit[-1] * n * max(exact.beta_function(family)[0] / 2, 0.05))
    betas = betas or exact.beta_function(family)[:2]
    F = finite_volume.load(highest).F
    return lambda ensemble: (
        limit - F(ensemble.L[0], np.array(limit), (), *betas) / ensemble.L[0] ** 2
    )


def coefficients_of(name, highest):
    """What `run_file` gives an observable at ε = 0, from n = 1 on."""
    return -(1 + zlib.crc32(name.encode()) % 7) / np.arange(1, highest + 1)


def run_file(path, rows=1000, **given):
    """A run that needs no kernel. As in a real one, its seed alone decides its scatter."""
    usual = {"N": 3, "order": 6, "L": 4, "eps": 0.02, "model": "on", "action": "standard"}
    usual |= {"integrator": "rk2", "boundary": "periodic", "init": "cold", "seed": 1, "replica": 0}
    p = Parameters.checked(**usual | {"engine": "series", "radius": None, "points": None} | given)
    n, noise = np.arange(1, p.order // 2 + 1), round(1e6 * (p.noise_eps or p.eps))

    def column(name, values, start):
        rng = np.random.default_rng([p.seed, noise, p.volume, zlib.crc32(name.encode())])
        series = np.zeros((rows, p.order + 1))
        series[:, 0] = start
        series[:, 2::2] = values * (1 + 100 * p.eps**2 + 0.05 * ar1(rng, 0.5, (rows, len(n))))
        return series

    every = round(2 / p.eps)
    energy = column("", (1 - 1 / p.volume) / (p.dim * n**2), 0)
    columns = {"step": every * np.arange(1, rows + 1), "energy": energy}
    columns |= {"unitarity": 0 * energy + 1e-15, "numerical_error": 0 * energy}
    if p.observables:
        each = [column(name, coefficients_of(name, len(n)), 1) for name in p.values]
        columns["observables"] = np.stack(each, axis=1)
    progress = runfile.Progress(every * rows, 0, every * rows * p.eps, every)
    runfile.write(path, runfile.Header(p, progress), Measurements(columns), lambda state: None)
    return path


def chain(path, replica=0, count=4000, every=1, offset=0.0, memory=0.5, theory=None, **columns):
    """Write a run on a ring. Its G(1) and G(2) have the correlation 0.96, and means of `offset`."""
    rng = np.random.default_rng(replica)
    given = {"model": "on", "N": 3, "L": 4, "dim": 1, "beta": 0.3, "observables": "two-point"}
    job = Job.checked(**given | (theory or {}), trajectories=count * every, replica=replica)
    first, other = 0.01 * ar1(rng, memory, (count, 2)).T
    usual = {
        "step": every * np.arange(1, count + 1),
        "energy": 0.4 + 0.01 * ar1(rng, 0.5**every, (count,)),
        "delta_H": rng.normal(0.08, 0.4, count),
        "accepted": np.ones(count),
        "susceptibility": np.full((count, 2), np.nan),
        "charge": np.full(count, np.nan),
        "observables": offset + np.column_stack([first, 0.96 * first + 0.28 * other]),
    }
    progress = runfile.Progress(count * every, 200, count * every, every)
    rows = Measurements(usual | columns)
    runfile.write(path, runfile.Header(job.parameters, progress), rows, lambda state: None)
    return path
