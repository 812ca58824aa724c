"""How reduced data store the covariance between the means on one noise (docs/file-format.md)."""

import base64
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from nsptgen.analysis.data import origins
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.shared_noise import SharedNoise

_MOST_CORRELATIONS = 400_000
"""So many covariances take about 10 MB as text. A file with more holds their factors."""


def as_stored(parts: Sequence[Means]) -> Iterator[tuple[Means, dict[str, Any]]]:
    """Yield each of the means with the blocks that the file holds, and the keys for its factors."""
    every = [each for means in parts for each in means.quantities]
    places = {each.key: (i, each.quantity) for i, each in reversed(list(enumerate(every)))}
    repeated = {each.key for i, each in enumerate(every) if places[each.key][0] != i}

    def with_blocks(x: Means) -> Means:
        """Keep one block for each pair of quantities, and both for each pair of step sizes."""
        if not isinstance(x.shared, SharedNoise):
            return x
        first, keys = places[x.key][0], (key for key in x.shared if key in places)
        wanted = (k for k in keys if places[k][0] < first or places[k][1] == x.quantity)
        own = [x.key] * (x.key in repeated)
        return replace(
            x, shared={k: x.shared[k] for k in (*(k for k in wanted if k != x.key), *own)}
        )

    def without_blocks(x: Means) -> Means:
        return replace(x, shared={}) if isinstance(x.shared, SharedNoise) else x

    observables = (each for means in parts for each in means.observables.values())
    size = sum(len(x.shared.keys() & places.keys()) * (x.covariance.size + 10) for x in observables)
    for means in parts:
        if size / 2 <= _MOST_CORRELATIONS or not isinstance(means.shared, SharedNoise):
            yield _changed(means, with_blocks), {}
            continue
        factors = means.shared.factors
        texts = {x.key: _text(factors[x.key]) for x in means.quantities}
        noise = origins.digest("".join(sorted(factors)).encode())
        yield _changed(means, without_blocks), {"noise": noise, "factors": texts}


def _changed(means: Means, change: Callable[[Means], Means]) -> Means:
    return replace(change(means), observables={k: change(x) for k, x in means.observables.items()})


def _text(factor: Array) -> str:
    return base64.b64encode(factor.astype("<f8").tobytes()).decode()


class Groups:
    """The factors of one file, which the runs on each noise fill in as they are read."""

    def __init__(self) -> None:
        self._factors: dict[str, dict[str, Array]] = defaultdict(dict)

    def restored(self, means: Means, record: Mapping[str, Any]) -> Means:
        """Return the means of a stored run with its factors, if it has any."""
        if "factors" not in record:
            return means
        group = self._factors[str(record["noise"])]
        for x in means.quantities:
            raw = base64.b64decode(record["factors"][x.key], validate=True)
            factor = np.frombuffer(raw, "<f8").reshape(len(x.values), -1)
            if (
                not np.isfinite(factor).all()
                or next(iter(group.values()), factor).shape != factor.shape
            ):
                raise ValueError(f"a covariance of {means.ensemble} with other means is not one")
            group[x.key] = factor
        return _changed(means, lambda x: replace(x, shared=SharedNoise(x.key, group)))
