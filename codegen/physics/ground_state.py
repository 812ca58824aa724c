"""Look for a state of lower action than the cold field. This needs no SymPy.

A series expands about the cold field, and a Monte Carlo chain that starts there may never leave.
A state that the search finds proves that both miss the theory's true vacuum. If it finds none,
that proves nothing.
"""

import importlib
import importlib.util
from functools import cache

import numpy as np
from nsptgen.codegen.physics import action as actions
from nsptgen.codegen.physics.fields.cells import cell_text
from nsptgen.codegen.physics.fields.descent import ROUND_OFF, Polynomial, cells_to_search, descend
from nsptgen.codegen.physics.fields.notation import Terms
from nsptgen.codegen.physics.fields.states import Array, States
from nsptgen.codegen.physics.models import MODELS


@cache
def doubts(model: str, N: int, dim: int, action: str, beta: float = 0.0) -> tuple[str, ...]:
    """Return a warning if the cold field is found not to be the action's lowest state.

    Without a β, the weights are those about which a series expands.
    """
    if reason := why_unbounded(model, N, dim, action, beta):
        doubt = (
            f"the action has no lowest state, since {reason}: the series describes the local "
            "minimum at the cold field"
        )
        if actions.from_text(action, model, dim).at(beta).corrections:
            return (f"without the terms in 1/beta, {doubt}",)
        return (f"{doubt}, and the theory does not exist at any finite β",)
    states, terms = _doubtful(model, N, dim, action, beta)
    if states is None:
        return ()
    energy, state = lowest_found(states, terms, dim)
    if not energy:
        return ()
    return (
        f"the cold field is only a local minimum of the action, and not its ground state: {state} "
        f"has E = {energy:.3g}, and the cold field has E = 0. A series describes that false "
        "vacuum, and Monte Carlo may stay in it however long it runs",
    )


@cache
def why_unbounded(model: str, N: int, dim: int, action: str, beta: float = 0.0) -> str:
    """Return the reason why the action is unbounded below, or "" if none is found."""
    states, terms = _doubtful(model, N, dim, action, beta)
    return states.why_unbounded(terms, dim) if states else ""


def states_of(model: str, N: int) -> States | None:
    """Return the states of the model's field, unless its kind has no `states.py`."""
    target = MODELS[model].target
    name = f"{target.package}.states"
    return importlib.import_module(name).of(target, N) if importlib.util.find_spec(name) else None


def lowest_found(states: States, terms: Terms, dim: int) -> tuple[float, str]:
    """Return the lowest energy density that the search finds, and the words for its state."""
    random, found = np.random.default_rng(0), [(0.0, "the cold field")]
    if states.spiral_angles(dim):
        found.append((_lowest_spiral(states, terms, dim, random), states.spiral_name))
    cells = cells_to_search(states, terms, dim, random)
    energies, _ = descend(Polynomial(states, terms, cells), states.start(terms, cells, random))
    found += zip(map(float, energies), map(cell_text, cells.sizes), strict=True)
    # Of states that are equally low, the simplest is named.
    lowest = min(energy for energy, _ in found)
    return next((energy, state) for energy, state in found if energy <= lowest * (1 - 1e-4))


def _doubtful(
    model: str, N: int, dim: int, action: str, beta: float
) -> tuple[States | None, Terms]:
    """Return the states to search, or None if the cold field is the lowest, and the weights."""
    known = actions.from_text(action, model, dim).at(beta)
    # A counterterm that is linear in the field only moves the minimum.
    terms = {word: weight for word, weight in known.terms.items() if len(word) > 1}
    states = states_of(model, N) if known.name == known.text else None  # It is not built in.
    return None if states is None or states.cold_is_lowest(terms) else states, terms


def _lowest_spiral(states: States, terms: Terms, dim: int, random: np.random.Generator) -> float:
    """Try random angles and simple fractions of π, and then ever closer ones around the best."""

    def energy(angles: Array) -> Array:
        losses = (float(weight) * states.spiral(word, angles) for word, weight in terms.items())
        return sum(losses, 0 * angles[0]) / states.target.terms_per_site(dim)

    shape = (states.spiral_angles(dim), 1000)
    fractions = (random.integers(2 * n, size=shape) / n for n in (1, 2, 3))
    angles = np.pi * np.hstack([*fractions, 2 * random.random(shape)])
    # The many angles near zero would crowd out a minimum that is only a little lower.
    distinct = np.unique(energy(angles).astype(np.float32), return_index=True)[1]
    angles = angles[:, np.r_[distinct[:16], distinct[16:400:24]]]
    for width in np.geomspace(0.3, 1e-3, 25):
        moves = width * random.normal(size=(*angles.shape, 12)) * (np.arange(12) > 0)
        best = energy(angles[..., None] + moves).argmin(axis=-1)
        angles = angles + moves[:, np.arange(len(best)), best]
    lowest = float(energy(angles).min())
    return lowest if lowest < -ROUND_OFF * sum(map(abs, terms.values())) else 0.0
