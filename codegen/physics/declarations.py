"""What the programs of `programs.py` tell the runtime about a run. This needs no SymPy."""

import math

import numpy as np
from nsptgen.codegen.physics import observables
from nsptgen.codegen.physics.fields.target import CONTROL_SUM, ENERGY, ENERGY_SUM, Setting
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.observables import Chosen
from nsptgen.codegen.physics.theory import LatticeTheory
from nsptgen.codegen.program.declaration import Declaration, Dynamics, Measurement, Precision


def of_series(
    lattice: LatticeTheory, chosen: Chosen, order: int, eps: float, integrator: str
) -> Declaration:
    target, series = lattice.physics.target, (order + 1,)
    measurements = (
        Measurement(ENERGY, series, "mean", ENERGY),
        Measurement("unitarity", series, "norm" if target.has_constraint else "zero", "unitarity"),
        Measurement("numerical_error", series, "numerical_error"),
        Measurement("energy_average", series, "step_average", ENERGY_SUM, optional=True),
        Measurement("control", series, "step_average", CONTROL_SUM, optional=True),
        Measurement("noise_square", (), "noise_square", optional=True),
        Measurement("magnetisation", series, "mean", "magnetisation", optional=True),
    )
    averaged = INTEGRATORS[integrator].averaged_noise
    run = _declared(lattice, chosen, measurements, averaged, eps, order)._replace(step=integrator)
    sampled = (
        Measurement(column, (rows, *series), "samples", source, optional=True)
        for column, rows, source in (
            ("observable_averages", len(run.values), "sums"),
            ("sampled_energy", len(chosen), "energies"),
        )
    )
    return run._replace(measurements=(*run.measurements, *sampled)) if chosen else run


def of_monte_carlo(lattice: LatticeTheory, chosen: Chosen) -> Declaration:
    N, model, target = lattice.N, lattice.physics, lattice.physics.target
    measurements = (
        Measurement(ENERGY, (), "mean", ENERGY),
        Measurement("delta_H", (), "delta_H"),
        Measurement("accepted", (), "acceptance"),
        Measurement("susceptibility", (2,), "two_point"),
        Measurement("charge", (), "charge"),
        Measurement("charge_changes", (), "charge_changes", optional=True),
    )
    run = _declared(lattice, chosen, measurements, False, 0.0, 0)
    fields, terms = run.state[0].fields, lattice.in_force.terms
    # The sectors of the largest line, plane or volume are those that cost the least action.
    charges = target.charges(N, lattice.dim)
    charge = max(charges, key=lambda x: math.prod(lattice.L[i] for i in x.axes), default=None)
    random_energy = abs(float(sum(terms.values()))) / target.terms_per_site(lattice.dim)
    turning = lattice.rate / model.weight(N) * target.modes(N) / target.norm(N)
    dynamics = Dynamics(
        momenta=tuple(f"P[{name}]" for name in fields),
        refresh="refresh",
        kick="kick",
        drift="drift",
        drift_along="drift_along" if target.accelerates and not lattice.twists else "",
        energy=ENERGY,
        action_per_energy=model.action_per_energy(N, lattice.dim),
        freedom=lattice.volume * len(fields) * target.modes(N),
        turning_rate=turning if target.has_constraint else 0.0,
        order_parameter=None if lattice.twists else target.order_parameter(N, terms),
        charge=charge and charge._replace(rough=charge.rough * (random_energy or 1)),
    )
    return run._replace(dynamics=dynamics)


def precision(lattice: LatticeTheory) -> Precision:
    """Return the contour engine's constants. They take a sum over momenta, and so come apart."""
    N, model, action = lattice.N, lattice.physics, lattice.terms
    setting = Setting(N, model.weight(N), lattice.volume, action.terms, lattice.free_modes)
    if action.corrections:
        added = (action.notation.quadratic(terms, lattice.dim) for terms in action.corrections)
        shares = np.sum([x.over(action.dispersion) ** (1 / n) for n, x in enumerate(added, 1)], 0)
        softening = float(shares.mean()), float(shares.max())
        setting = setting._replace(corrections=action.corrections, softening=softening)
    return model.target.precision(setting)


def _declared(
    lattice: LatticeTheory,
    chosen: Chosen,
    measurements: tuple[Measurement, ...],
    averaged_noise: bool,
    eps: float,
    order: int,
) -> Declaration:
    N, dim, target = lattice.N, lattice.dim, lattice.physics.target
    measured = observables.each_measured(chosen, lattice, order)
    if count := sum(len(each.values) for each in measured):
        measurements += (Measurement("observables", (count, *measurements[0].shape), "probes"),)
    return Declaration(
        state=target.state(N, dim, averaged_noise),
        scratch=target.scratch(dim, len(lattice.terms.words)),
        noise=target.noise(N, dim, averaged_noise),
        upkeep=target.upkeep(N, lattice.volume, eps),
        measurements=measurements,
        observables=measured,
    )
