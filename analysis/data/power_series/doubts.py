"""The warning that arithmetic has met a correlation which the data do not hold."""

from collections.abc import Sequence
from typing import Any

from nsptgen.analysis.data.power_series.uncertainty import Uncertainty
from nsptgen.analysis.data.problems import warn


def warn_of_unknown_correlations(
    operands: Sequence[Uncertainty], result: Uncertainty, name: str
) -> None:
    """Warn if the result joins data whose correlation is not known, and no operand did so."""
    if len(operands) > 1 and all(len(x.data) < len(result.data) for x in operands):
        first, second = (x.data for x in operands)
        ours: list[Any] = [data for key, (data, _) in first.items() if key not in second]
        theirs = [data for key, (data, _) in second.items() if key not in first]
        for a in (a for a in ours if any(a.lacks_covariance_with(b) for b in theirs)):
            warn(
                f"{a.ensemble}: {name} is combined with other means of the same runs, and their "
                "correlation is not known, so the errors are not reliable: load the runs in one "
                "call, or from one file of reduced data"
            )
            return
    if _mixes_a_table(result) and not any(map(_mixes_a_table, operands)):
        warn(
            f"{name}: a table has no covariance, so its orders count as independent: give the runs "
            "or reduced data"
        )


def _mixes_a_table(uncertainty: Uncertainty) -> bool:
    """Return whether any number depends on two orders of means that come from a table."""
    return any(
        not getattr(data, "measurements", 1) and ((slopes != 0).sum(axis=1) > 1).any()
        for data, slopes in uncertainty.data.values()
    )
