"""The volume fit as a least-squares problem: the data, their weights and their true covariance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.linalg
from nsptgen.analysis.data.power_series.uncertainty import Kind, Uncertainty, stacked
from nsptgen.analysis.fitting import plateau
from nsptgen.analysis.fitting.ansatz import Ansatz, ansatz, has_order
from nsptgen.analysis.fitting.chosen import knowledge_of
from nsptgen.analysis.fitting.constraints import Constraints
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.theory.model import Array, VolumeModel
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics.known.general import Exponential
from nsptgen.codegen.physics.theory import on_lattice

_BETA0_STEP = 1e-5
"""The step of the central differences in β0, which are good to seven digits at n = 50."""


class LeastSquares:
    """χ² = |residuals(p)|², where p is the model's vector. Its last entry is β0."""

    def __init__(
        self, lattices: Sequence[Lattice], highest: int, options: FitOptions, lowest: int = 1
    ) -> None:
        """`lowest` leaves out the data of the orders below it."""
        self.lattices, self.options, self.knowledge = lattices, options, knowledge_of(lattices[0])
        self.model = model = ansatz(lattices, highest, options)
        self.index = {name: i for i, name in enumerate(model.names)}
        self.constraints = Constraints.of(options, model, self.knowledge)
        self.linear = np.ones(model.size, bool)
        """The entries of p that are fitted and in which the residuals are linear."""
        self.linear[model.wilson] = self.linear[-1] = False
        if lowest > 1:
            self._leave_out_below(lowest)
        priors = self.constraints.priors
        self._priors = np.eye(model.size)[[self.index[name] for name in priors]]

        is_constant = isinstance(self.knowledge.volume_law, Exponential)
        self.left_out = plateau.left_out(lattices, highest) if is_constant else {}
        """The orders for which a lattice is too small for a constant fit, by its sizes."""
        orders = [self._fitted_orders(x, lowest, highest) for x in lattices]
        self.shrinkage: list[float] = []
        weighed = (self._weigh(x, n) for x, n in zip(lattices, orders, strict=True) if len(n))
        weights, noise = zip(*weighed, strict=True)
        of_priors = np.diag([1 / known.error for known in priors.values()])
        self._weights = scipy.linalg.block_diag(*weights, of_priors)
        self._rows = np.concatenate([i * highest + n for i, n in enumerate(orders)])
        measured = (self._fitted_values(x)[n] for x, n in zip(lattices, orders, strict=True))
        self._data = np.concatenate([*measured, [known.value for known in priors.values()]])
        self.noise: Array = scipy.linalg.block_diag(*noise, np.eye(len(priors)))
        """The true covariance of the residuals."""
        self.biases: Array = np.zeros((len(self._data), highest))
        """The change of the residuals by each order's systematic error in ε."""
        if options.systematics:
            shifts = np.concatenate([x.shift[n] for x, n in zip(lattices, orders, strict=True)])
            self.biases[np.arange(len(shifts)), self._rows % highest] = shifts
            self.biases = self._weights @ self.biases
            # The bias comes from the hard modes, so it moves all lattices together.
            shift = self.biases.sum(axis=1)
            self.noise += np.outer(shift, shift)

    def _fitted_orders(self, x: Lattice, lowest: int, highest: int) -> np.ndarray:
        """Return the indices n - 1 of the lattice's values that enter χ²."""
        orders = (n for n in range(lowest, highest + 1) if n not in self.left_out.get(x.L, ()))
        return np.array([n - 1 for n in orders if has_order(x, n)], int)

    def _fitted_values(self, x: Lattice) -> Array:
        """Return the E_n(L) that the ansatz is to describe.

        With E_2 and f_2 given, nothing could absorb the 1/L⁴ term of E_2(L), and precise data on a
        small lattice would spoil χ². That term is known, so it is taken off unless h_2 fits it.
        """
        options, values = self.options, x.values.copy()
        if options.wilson_rg and options.exact and not options.l4:
            lattice = on_lattice(x.family, x.L, x.family.boundary)
            for n, term in self.knowledge.beyond_the_ansatz(lattice).items():
                values[n - 1 : n] -= term
        return values

    def _leave_out_below(self, lowest: int) -> None:
        model = self.model
        assert isinstance(model, VolumeModel), "only the null test leaves orders out"
        self.linear[: lowest - 1] = False
        for (family, _), amplitudes in model.amplitudes.items():
            # An f_k far below the lowest order adds only powers of ln L that no data resolve.
            sizes = sum(lattice.family == family for lattice in self.lattices)
            self.linear[amplitudes][: max(lowest - sizes, 0)] = False
        # The remaining f_k are no longer the ones that a constraint speaks of.
        kept = {*model.names[lowest - 1 : model.highest], *model.nonlinear}
        self.constraints = self.constraints.without(set(model.names) - kept)

    def _weigh(self, lattice: Lattice, orders: np.ndarray) -> tuple[Array, Array]:
        """Return the weights of a lattice's data, and the covariance of its residuals."""
        covariance = lattice.statistical[np.ix_(orders, orders)]
        errors, unit = np.sqrt(np.diag(covariance)), np.eye(len(orders))
        correlation = covariance / np.outer(errors, errors)
        if self.options.covariance != "full":
            return unit / errors, correlation if self.options.covariance == "propagate" else unit
        # As if the samples had been joined by one uncorrelated sample for each order.
        samples = sum(np.nan_to_num(run.samples) for run in lattice.runs)
        self.shrinkage.append(share := len(orders) / max(len(orders) + samples, 1))
        root = np.linalg.cholesky((1 - share) * correlation + share * unit)
        return scipy.linalg.solve_triangular(root, unit, lower=True) / errors, unit

    def uncertainty(self) -> Uncertainty:
        """Return how the weighted data depend on the runs. Their covariance is `noise`."""
        parts, highest, shrinkage = [], self.model.highest, iter(self.shrinkage)
        for i, x in enumerate(self.lattices):
            if not len(orders := self._rows[self._rows // highest == i] % highest):
                continue
            # A correlation that the options shrink or ignore is replaced by independent noise.
            share = {"propagate": 0.0, "none": 1.0}.get(self.options.covariance)
            share = next(shrinkage) if share is None else share
            own = x.uncertainty.through(np.eye(len(x.values))[orders]).without(Kind.UNKNOWN_STEP)
            if share:
                real = own.without(Kind.STEP).through(
                    ((1 - share) ** 0.5 - 1) * np.eye(len(orders))
                )
                name, added = (x.name, x.quantity, *orders), np.diag(share**0.5 * x.errors[orders])
                own += real + Uncertainty.of_unknowns(Kind.STATISTICAL, name, added)
            parts.append(own)
        for parameter, prior in self.constraints.priors.items():
            key = self.lattices[0].family.theory, parameter
            parts.append(Uncertainty.of_unknowns(Kind.STATISTICAL, key, np.array([prior.error])))
        return replace(stacked(parts).through(self._weights), with_step=self.options.systematics)

    def residuals(self, p: Array) -> Array:
        predicted = self.model.predict(p, _basis(self, p[-1])).ravel()[self._rows]
        return self._weights @ (np.concatenate([predicted, self._priors @ p]) - self._data)

    def jacobian(self, p: Array, with_beta0: bool = False) -> Array:
        """Return the derivative of the residuals. The costly one by β0 is zero unless asked for."""
        rows = self.model.jacobian(p, _basis(self, p[-1])).reshape(-1, len(p))
        jacobian = self._weights @ np.concatenate([rows[self._rows], self._priors])
        if with_beta0:
            above, below = map(self.residuals, _around(p))
            jacobian[:, -1] = (above - below) / (2 * _BETA0_STEP)
        return jacobian

    def weighted(self, changes: Array) -> Array:
        """Return the changes of the weighted data, for changes by lattice, order and column."""
        rows = changes.reshape(len(changes) * self.model.highest, -1)[self._rows]
        return self._weights[:, : len(rows)] @ rows

    def named(self, p: Array) -> Array:
        """Return the values of the paper's parameters, in the order of `model.names`."""
        return _to_named(self.model, p[-1]) @ p

    def gradients(self, p: Array, names: Sequence[str], with_beta0: bool = False) -> Array:
        """Return the derivatives of these parameters by p, one in each row."""
        chosen = [self.index[name] for name in names]
        if not chosen:
            return np.zeros((0, len(p)))
        rows = _to_named(self.model, p[-1])[chosen]
        if with_beta0:
            above, below = map(self.named, _around(p))
            rows[:, -1] = (above - below)[chosen] / (2 * _BETA0_STEP)
        return rows


@lru_cache(maxsize=8)
def _basis(problem: LeastSquares, scale: float) -> Array:
    return problem.model.basis([(x.family, x.size) for x in problem.lattices], scale)


@lru_cache(maxsize=8)
def _to_named(model: Ansatz, scale: float) -> Array:
    return model.to_named(scale)


def _around(p: Array) -> tuple[Array, Array]:
    step = np.zeros(len(p))
    step[-1] = _BETA0_STEP
    return p + step, p - step
