"""The variants of the volume fit."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from nsptgen.analysis.fitting.theory.powers import LETTERS
from nsptgen.codegen.checks import one_of, tidy, whole_number
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.theory import Theory
from nsptgen.runtime.io.text import typed_number

COVARIANCES = ("propagate", "full", "none")
MAX_BETA0_SCALE, MAX_FALLOFF = 100, 8
_LARGEST = 1e30
"""The largest value that a parameter may be held to. Far larger ones overflow χ²."""

Limit = tuple[float | None, float | None]


@dataclass(frozen=True)
class FitOptions:
    """The choices of a volume fit. docs/fits.md gives the method.

    Parameters
    ----------
    loops : {1, 2, 3}
        Terms of the β function.
    wilson : bool
        Fit the c_i instead of setting them to zero.
    exact : bool
        Give the fit the E_n that the model knows. One with an error enters as a prior.
    systematics : bool
        Include the systematic error of the extrapolation in ε.
    covariance : {"propagate", "full", "none"}
        How the correlation between orders enters.
    beta0_scale : float
        Multiplies β0, and β1 and β2 by its square and its cube.
    l4 : bool
        Add the next power, with the amplitudes h_k: 1/L⁴ beside 1/L², or 1/L⁶ beside 1/L⁴.
    joint : bool
        Let runs with different boundaries share the E_n, each with its own f_k.
    fix : dict
        Values by name, for any of "E_4", "f_2", "c_1" and so on, and "beta0", which is in units
        of the true β0. It is kept as a tuple of pairs, and so is `limit`.
    limit : dict
        (low, high) by name, with None for an open end. A limited parameter is fitted.
    free : iterable of str
        Parameters to fit that would be given, or have a prior.
    wilson_rg : bool
        Give the c_i the values that the β function implies. With `exact`, also give the fit
        f_1 and f_2 where they are known.
    running : str, float or tuple of float
        Assume this β function instead of the model's: another model's, such as "on:3", or β0,
        (β0, β1) or (β0, β1, β2). It becomes the unit of "beta0", and the null test then starts at
        zero. It is kept as a tuple.
    powers : int, optional
        The number of terms in a series such as a_n/L³ + b_n/L⁴ + …, from n = 2 on. By default as
        many as leave a lattice over to test the fit, up to six.
    observable : str
        The name of the measured or derived series to fit. Its orders keep the parameter names E_n.
    falloff : int, optional
        The power D with which its finite-size effect 1/L^D starts. By default it is the energy's.
    l4_log : bool
        Add the next power as `l4` does, and also the logarithm that the running does not give it,
        with the amplitudes l_k. It needs four lattices, and a fifth to test the fit.

    Examples
    --------
    >>> options = nsptgen.FitOptions(fix={"c_1": -0.0199}, limit={"beta0": (0.5, 2)})
    >>> options.fix
    (('c_1', -0.0199),)
    """

    loops: int = 2
    wilson: bool = False
    exact: bool = True
    systematics: bool = True
    covariance: str = "propagate"
    beta0_scale: float = 1.0
    l4: bool = False
    joint: bool = False
    fix: Mapping[str, float] | Iterable[tuple[str, float]] = ()
    limit: Mapping[str, Limit] | Iterable[tuple[str, Limit]] = ()
    free: Iterable[str] = ()
    wilson_rg: bool = False
    running: str | float | Iterable[float] = ()
    powers: int | None = None
    observable: str = "E"
    falloff: int | None = None
    l4_log: bool = False

    def __post_init__(self) -> None:
        if (loops := unquoted(self.loops)) not in (1, 2, 3):
            raise ValueError(f"loops must be 1, 2 or 3, not {self.loops!r}")
        for name in ("wilson", "exact", "systematics", "l4", "joint", "wilson_rg", "l4_log"):
            if isinstance(switch := getattr(self, name), str):  # "false" would count as true.
                raise ValueError(f"{name} must be True or False, not {switch!r}")
        if self.wilson and self.wilson_rg:
            raise ValueError("--wilson fits the c_i and --wilson-rg derives them: choose one")
        check_beta0("beta0-scale", scale := unquoted(self.beta0_scale))
        powers, falloff = unquoted(self.powers), unquoted(self.falloff)
        if not isinstance(self.observable, str) or not self.observable.strip():
            raise ValueError(
                f'observable must be a name such as "G(2)", not {self.observable!r:.60}. To fit a '
                "formula, give it to load as derive"
            )
        # Tuples keep the options hashable.
        checked = {
            "loops": int(loops),
            "l4": self.l4 or self.l4_log,
            "covariance": one_of("covariance", self.covariance, COVARIANCES),
            "beta0_scale": tidy(float(scale)),
            "powers": None if powers is None else whole_number("powers", powers, 1, len(LETTERS)),
            "fix": tuple((name, _value(name, value)) for name, value in _pairs(self.fix)),
            "limit": tuple((name, _limit(name, ends)) for name, ends in _pairs(self.limit)),
            "free": (self.free,) if isinstance(self.free, str) else tuple(self.free),
            "observable": self.observable.strip(),
            "falloff": None
            if falloff is None
            else whole_number("falloff", falloff, 1, MAX_FALLOFF),
            "running": _beta_function(self.running),
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    @property
    def assumed(self) -> tuple[float, ...]:
        """The terms of `running`, if it is given."""
        return _beta_function(self.running)


def unquoted(given: Any) -> Any:
    """Return the number that a text spells. Anything else is returned as it is, to be checked."""
    if isinstance(given, str):
        with suppress(ValueError):
            return int(number) if (number := typed_number(given)).is_integer() else number
    return given


def _beta_function(given: Any) -> tuple[float, ...]:
    """Read a β function from MODEL:N, or from one to three numbers. A missing β1 is zero."""
    if isinstance(given, str) and ":" in given:
        name, _, N = (part.strip() for part in given.partition(":"))
        model = one_of("the model in running", name, MODELS)
        rank = whole_number("N in running", unquoted(N), 2, 1000)
        return tuple(x.value for x in known(Theory(N=rank, model=model)).standard_beta_function())
    terms = given.split(",") if isinstance(given, str) else given
    try:
        betas = tuple(map(float, terms if isinstance(terms, Iterable) else [terms]))
    except (TypeError, ValueError):
        betas = (math.nan,)
    if len(betas) > 3 or not all(abs(beta) <= 1000 for beta in betas):
        raise ValueError(
            f"running must be MODEL:N or BETA0[,BETA1[,BETA2]], such as 0.16,0.025, not {given!r}"
        )
    if any(betas) and not betas[0] >= 1e-4:
        raise ValueError(f"running needs a β0 of at least 0.0001, or only zeros, not {given!r}")
    return (*betas, 0.0) if len(betas) == 1 else betas


def check_beta0(name: str, scale: float) -> None:
    if isinstance(scale, str) or not abs(scale) <= MAX_BETA0_SCALE:
        raise ValueError(
            f"{name} must be from -{MAX_BETA0_SCALE} to {MAX_BETA0_SCALE}, not {scale!r}"
        )


def parse_fix(text: str) -> tuple[str, float]:
    """Read NAME=VALUE."""
    name, equals, value = text.replace("−", "-").partition("=")
    if not equals:
        raise ValueError(f"--fix takes NAME=VALUE, such as E_4=4.4e-5, not {text!r}")
    return name.strip(), _value(name, value)


def parse_limit(text: str) -> tuple[str, Limit]:
    """Read NAME=LOW:HIGH, where either end may be empty."""
    name, _, ends = text.replace("−", "-").partition("=")
    if ends.count(":") != 1:
        raise ValueError(f"--limit takes NAME=LOW:HIGH, such as beta0=0.5:2, not {text!r}")
    return name.strip(), _limit(name, [end.strip() or None for end in ends.split(":")])


def _pairs(given: Any) -> Iterable[tuple[str, Any]]:
    return given.items() if isinstance(given, Mapping) else given


def _value(name: str, given: Any) -> float:
    try:
        if abs(value := float(given)) <= _LARGEST:
            return value
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be fixed to a finite number within ±{_LARGEST:g}, not {given!r}")


def _limit(name: str, ends: Any) -> tuple[float, float]:
    try:
        low, high = ends
        low, high = (
            float(-math.inf if low is None else low),
            float(math.inf if high is None else high),
        )
    except (TypeError, ValueError):
        raise ValueError(f"the limit of {name} must be two numbers, not {ends!r}") from None
    if not low < high:
        raise ValueError(f"the limit of {name} must rise, and {low:g} to {high:g} does not")
    if low > _LARGEST or high < -_LARGEST:
        raise ValueError(f"the limit of {name} must allow a value within ±{_LARGEST:g}")
    return low, high
