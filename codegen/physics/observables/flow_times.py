"""The times of the gradient flow as users give them, and the steps that lead there."""

import math
import re
from collections.abc import Sequence

from nsptgen.codegen.checks import number_text, tidy
from nsptgen.codegen.physics.observables.registry import Request

MAX_TIMES = 100
MAX_DECAYS = 1e5
"""The limit on t times the highest ω, which is about the number of steps."""

_NUMBER = re.compile(r"\+?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_STABLE = 1.5
"""The largest step times the highest ω. The scheme damps that mode up to 2.5."""
_LOST = 25
"""Once the softest mode's energy has fallen by so many powers of e, round-off takes over."""


def parsed(text: str) -> list[float]:
    """Return the distinct times of a list, in rising order and without their round-off."""
    words = [word.strip() for word in text.split(",")]
    for word in words:
        if not (_NUMBER.fullmatch(word) and len(word) < 100 and math.isfinite(float(word))):
            found = f"and {word!r:.60} is none" if word else "and one is missing"
            raise ValueError(f"flow needs times from 0 on, as in flow=0.5,1, {found}")
    if len(times := set(map(float, words))) > MAX_TIMES:
        raise ValueError(f"flow may have {MAX_TIMES} times at most, not {len(times)}")
    return sorted(set(map(tidy, times)))


def spelt(text: str) -> str:
    return ",".join(map(number_text, parsed(text)))


def steps(times: Sequence[float], run: Request) -> list[list[tuple[float, int]]]:
    """Return the steps from each time to the next, as sizes with their counts.

    A step h has the relative error (hr)⁴/24 in whatever decays at the rate r. At first the
    stiffest mode sets r. Later only rates up to some multiple of 1/t are left, so the step grows
    with t, as far as the stiffest mode stays stable and the softest accurate. A high order of a
    series is a product of many modes, and feels a higher rate. benchmarks/flow.py tests this.
    """
    highest, softest = run.dispersion.highest, run.softest_mode
    if times[-1] * highest > MAX_DECAYS:
        raise ValueError(
            f"the flow time {number_text(times[-1])} takes too many steps: with this action it "
            f"must be at most {MAX_DECAYS / highest:.4g}"
        )
    stiffest = highest
    if run.beta:
        stiffest = max(highest, run.physics.target.steepest(run.in_force.terms, run.dim, run.beta))
    growth = 1 / (10 + 0.75 * run.order)
    found, now = [], 0.0
    for end in times:
        found.append(sizes := list[tuple[float, int]]())
        longest = _STABLE / highest
        if 2 * softest * end <= _LOST:
            longest = min(longest, min(1.6 * growth, 0.04) / softest)
        while now < end:
            size = min(growth * (0.8 / stiffest + now), longest)
            left = math.ceil((end - now) / size)
            sizes.append(((end - now) / left, left if size == longest else 1))
            now = end if sizes[-1][1] == left else now + sizes[-1][0]
    return found


def doubt(times: Sequence[float], run: Request) -> str:
    """Return a warning if the flow leaves nothing of a series, or else an empty text."""
    if run.beta or times[-1] <= (longest := _LOST / (2 * run.softest_mode)):
        return ""
    return (
        f"beyond t = {longest:.3g} the flow has damped every mode of this lattice by over ten "
        "decades, so its values have no reliable digits: lower t"
    )
