"""Which named parameters of a volume fit are fixed, limited or have a prior."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nsptgen.analysis.ensemble import Family
from nsptgen.analysis.fitting.options import FitOptions, check_beta0
from nsptgen.analysis.theory import exact
from nsptgen.analysis.theory.model import VolumeModel


class UnknownParameterError(ValueError):
    """A name that this fit does not have."""


@dataclass(frozen=True)
class Constraints:
    fixed: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    """Of parameters that are not fixed. An open end is infinite."""
    priors: Mapping[str, exact.Known]
    """Each enters χ² as one more datum."""

    @staticmethod
    def of(options: FitOptions, model: VolumeModel, family: Family) -> "Constraints":
        """The defaults for these options, and on top of them `fix`, `limit` and `free`."""
        known = exact.infinite_volume(family) if options.exact else {}
        priors = {f"E_{n}": k for n, k in known.items() if n <= model.highest}
        fixed = {name: k.value for name, k in priors.items() if not k.error}
        # c_(M-1) acts as f_M does, so it stays fixed even with the other c_i free.
        first = max(model.highest - 1, 1) if options.wilson else 1
        fixed |= {f"c_{i}": 0.0 for i in range(first, model.highest)}
        fixed["beta0"] = float(options.beta0_scale)

        def spelt(pairs: Any) -> dict[str, Any]:
            found: dict[str, Any] = {}
            for typed, value in pairs:
                if (name := find_name(typed, model.names)) is None:
                    raise UnknownParameterError(
                        f"{family} has no parameter {typed!r}: use {in_ranges(model.names)}"
                    )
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
        return Constraints(
            {name: value for name, value in fixed.items() if name not in free | limits} | fix,
            limits,
            {name: k for name, k in priors.items() if k.error and name not in free},
        )

    def fixing(self, values: Mapping[str, float]) -> "Constraints":
        """With these parameters fixed too, whatever their limits."""
        limits = {name: ends for name, ends in self.limits.items() if name not in values}
        return replace(self, fixed={**self.fixed, **values}, limits=limits)

    def without(self, names: Iterable[str]) -> "Constraints":
        dropped = set(names)
        parts: tuple[Mapping[str, Any], ...] = (self.fixed, self.limits, self.priors)
        return Constraints(*({k: v for k, v in part.items() if k not in dropped} for part in parts))


def find_name(typed: str, names: Iterable[str]) -> str | None:
    """The name that was meant, in any letter case and with or without its underscore."""

    def key(name: str) -> str:
        return str(name).strip().lower().replace("_", "").replace("β", "beta")

    return next((name for name in names if key(name) == key(typed)), None)


def in_ranges(names: Sequence[str]) -> str:
    """Such as "E_3..E_8, f_1..f_8, beta0"."""
    kinds: dict[str, list[str]] = {}
    for name in names:
        kinds.setdefault(re.sub(r"\d+", "", name), []).append(name)
    return ", ".join("..".join(dict.fromkeys((kind[0], kind[-1]))) for kind in kinds.values())
