"""Which named parameters of a volume fit are fixed, limited or have a prior."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nsptgen.analysis.fitting.ansatz import Ansatz, why_no_running
from nsptgen.analysis.fitting.options import FitOptions, check_beta0
from nsptgen.analysis.fitting.theory.model import VolumeModel, label
from nsptgen.codegen.checks import tidy
from nsptgen.codegen.physics.known.general import Knowledge
from nsptgen.codegen.physics.model import Known
from nsptgen.codegen.physics.theory import on_lattice


class UnknownParameterError(ValueError):
    """A name that this fit does not have, or that cannot be constrained in it."""


@dataclass(frozen=True)
class Constraints:
    fixed: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    """The limits of parameters that are not fixed. An open end is infinite."""
    priors: Mapping[str, Known]
    """Each prior enters χ² as one more datum."""
    at_true_beta0: frozenset[str] = frozenset()
    """The fixed parameters whose values assume the true β0. Freeing β0 frees them too."""

    @staticmethod
    def of(options: FitOptions, model: Ansatz, knowledge: Knowledge) -> "Constraints":
        """Return the defaults for these options, with `fix`, `limit` and `free` on top."""
        family, known = model.families[0], knowledge.reliable if options.exact else {}
        priors = {f"E_{n}": k for n, k in known.items() if n <= model.highest}
        fixed = {name: k.value for name, k in priors.items() if not k.error}
        fixed |= {model.names[i]: 0.0 for i in range(model.highest) if knowledge.vanishes(i + 1)}
        # c_(M-1) acts as f_M does, so it stays fixed even with the other c_i free.
        first = max(model.highest - 1, 1) if options.wilson else 1
        usual = {f"c_{i}": 0.0 for i in range(first, model.highest)}
        usual["beta0"] = float(options.beta0_scale)
        fixed |= {name: value for name, value in usual.items() if name in model.nonlinear}

        def spelt(pairs: Any) -> dict[str, Any]:
            found: dict[str, Any] = {}
            for typed, value in pairs:
                if (name := find_name(typed, model.names)) is None:
                    advice = f"use {in_ranges(model.names)}"
                    if is_beta0(typed):
                        advice = why_no_running(family)
                    raise UnknownParameterError(f"{family} has no parameter {typed!r}: {advice}")
                if name in model.derived:
                    raise derived_error(name)
                if not _same(found.setdefault(name, value), value):
                    raise ValueError(f"{name} is given twice, as {found[name]} and as {value}")
            return found

        fix, limits = spelt(options.fix), spelt(options.limit)
        free = spelt((name, None) for name in options.free)
        for name, value in fix.items():
            low, high = limits.pop(name, (value, value))
            if name in free or not tidy(low) <= tidy(value) <= tidy(high):
                clash = "set free" if name in free else f"limited to {low:g}:{high:g}"
                raise ValueError(f"{name} cannot be both fixed to {value:g} and {clash}")
        low, high = limits.get("beta0", (0, 0))
        check_beta0("beta0", fix.get("beta0", min(max(0, low), high)))
        second: dict[str, float] = {}
        if options.wilson_rg and options.exact:
            # f_2 is F_2 at L = 1, so holding it would pull any other β0 towards the true one.
            held = "beta0" not in free | limits and _same(fix.get("beta0", usual["beta0"]), 1)
            if held and not options.assumed:
                second = _known_amplitudes(model, knowledge, 2)
            fixed |= _known_amplitudes(model, knowledge, 1) | second
        return Constraints(
            {name: value for name, value in fixed.items() if name not in free | limits} | fix,
            limits,
            {name: k for name, k in priors.items() if k.error and name not in free},
            frozenset(second.keys() - (fix | free | limits).keys()),
        )

    def fixing(self, values: Mapping[str, float]) -> "Constraints":
        """Return the constraints with these parameters fixed too, whatever their limits."""
        limits = {name: ends for name, ends in self.limits.items() if name not in values}
        return replace(self, fixed={**self.fixed, **values}, limits=limits)

    def without(self, names: Iterable[str]) -> "Constraints":
        """Set these parameters free. Freeing β0 also frees those whose values assume it."""
        dropped = set(names)
        if "beta0" in dropped:
            dropped |= self.at_true_beta0
        parts: tuple[Mapping[str, Any], ...] = (self.fixed, self.limits, self.priors)
        fixed, limits, priors = ({k: v for k, v in x.items() if k not in dropped} for x in parts)
        return Constraints(fixed, limits, priors, self.at_true_beta0 - dropped)


def _same(first: Any, second: Any) -> bool:
    """Return whether two values, or two limits, differ by round-off at most."""
    return first == second or bool(np.allclose(first, second, rtol=1e-13, atol=0))


def _known_amplitudes(model: Ansatz, knowledge: Knowledge, k: int) -> dict[str, float]:
    """Return f_k by name for each family that knows it, for k = 1 or 2 and at the true β0."""
    c_1, found = model.true_c[0] if isinstance(model, VolumeModel) else 0, {}
    for family in model.families:
        f = knowledge.amplitudes(on_lattice(family, family.aspect, family.boundary))
        if k in f and k <= model.highest:
            found[f"f_{k}{label(family, model.families)}"] = float(f[k] - c_1 * f.get(k - 1, 0))
    return found


def derived_error(name: str) -> UnknownParameterError:
    return UnknownParameterError(
        f"--wilson-rg derives {name} from β0, so it cannot be fixed, limited or set free"
    )


def find_name(typed: str, names: Iterable[str]) -> str | None:
    """Return the name that was meant, in any letter case and with or without its underscore."""

    def key(name: str) -> str:
        return str(name).strip().lower().replace("_", "").replace("β", "beta")

    return next((name for name in names if key(name) == key(typed)), None)


def is_beta0(typed: str) -> bool:
    return find_name(typed, ["beta0"]) is not None


def in_ranges(names: Sequence[str]) -> str:
    """Return a text such as "E_3..E_8, f_1..f_8, beta0"."""
    kinds: dict[str, list[str]] = {}
    for name in names:
        kinds.setdefault(re.sub(r"\d+", "", name), []).append(name)
    return ", ".join("..".join(dict.fromkeys((kind[0], kind[-1]))) for kind in kinds.values())
