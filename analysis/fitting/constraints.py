"""Which named parameters of a volume fit are fixed, limited or have a prior."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.fitting.ansatz import Ansatz, why_no_running
from nsptgen.analysis.fitting.options import FitOptions, check_beta0
from nsptgen.analysis.fitting.theory import exact


class UnknownParameterError(ValueError):
    """A name that this fit does not have, or that cannot be constrained in it."""


@dataclass(frozen=True)
class Constraints:
    fixed: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    """Of parameters that are not fixed. An open end is infinite."""
    priors: Mapping[str, exact.Known]
    """Each enters χ² as one more datum."""
    at_true_beta0: frozenset[str] = frozenset()
    """The fixed parameters whose values assume the true β0. They are released with it."""

    @staticmethod
    def of(options: FitOptions, model: Ansatz, family: Family) -> "Constraints":
        """The defaults for these options, and on top of them `fix`, `limit` and `free`."""
        known = exact.infinite_volume(family) if options.exact else {}
        priors = {f"E_{n}": k for n, k in known.items() if n <= model.highest}
        fixed = {name: k.value for name, k in priors.items() if not k.error}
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
                if found.setdefault(name, value) != value:
                    raise ValueError(f"{name} is given twice, as {found[name]} and as {value}")
            return found

        fix, limits = spelt(options.fix), spelt(options.limit)
        free = spelt((name, None) for name in options.free)
        for name, value in fix.items():
            low, high = limits.pop(name, (value, value))
            if name in free or not low <= value <= high:
                clash = "set free" if name in free else f"limited to {low:g}:{high:g}"
                raise ValueError(f"{name} cannot be both fixed to {value:g} and {clash}")
        low, high = limits.get("beta0", (0, 0))
        check_beta0("beta0", fix.get("beta0", min(max(0, low), high)))
        second: dict[str, float] = {}
        if options.wilson_rg and options.exact:
            # f_2 is F_2 at L = 1, so holding it would pull any other β0 towards the true one.
            held = "beta0" not in free | limits and fix.get("beta0", usual["beta0"]) == 1
            if held and not options.assumed:
                second = model.exact_amplitudes(2)
            fixed |= model.exact_amplitudes(1) | second
        return Constraints(
            {name: value for name, value in fixed.items() if name not in free | limits} | fix,
            limits,
            {name: k for name, k in priors.items() if k.error and name not in free},
            frozenset(second.keys() - (fix | free | limits).keys()),
        )

    def fixing(self, values: Mapping[str, float]) -> "Constraints":
        """With these parameters fixed too, whatever their limits."""
        limits = {name: ends for name, ends in self.limits.items() if name not in values}
        return replace(self, fixed={**self.fixed, **values}, limits=limits)

    def without(self, names: Iterable[str]) -> "Constraints":
        """With these parameters set free, and with β0 those whose values assume it."""
        dropped = set(names)
        if "beta0" in dropped:
            dropped |= self.at_true_beta0
        parts: tuple[Mapping[str, Any], ...] = (self.fixed, self.limits, self.priors)
        fixed, limits, priors = ({k: v for k, v in x.items() if k not in dropped} for x in parts)
        return Constraints(fixed, limits, priors, self.at_true_beta0 - dropped)


def derived_error(name: str) -> UnknownParameterError:
    return UnknownParameterError(
        f"--wilson-rg derives {name} from β0, so it cannot be fixed, limited or set free"
    )


def find_name(typed: str, names: Iterable[str]) -> str | None:
    """The name that was meant, in any letter case and with or without its underscore."""

    def key(name: str) -> str:
        return str(name).strip().lower().replace("_", "").replace("β", "beta")

    return next((name for name in names if key(name) == key(typed)), None)


def is_beta0(typed: str) -> bool:
    return find_name(typed, ["beta0"]) is not None


def in_ranges(names: Sequence[str]) -> str:
    """Such as "E_3..E_8, f_1..f_8, beta0"."""
    kinds: dict[str, list[str]] = {}
    for name in names:
        kinds.setdefault(re.sub(r"\d+", "", name), []).append(name)
    return ", ".join("..".join(dict.fromkeys((kind[0], kind[-1]))) for kind in kinds.values())
