"""The covariance between means on one noise, in a form whose size is linear in their number."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from nsptgen.analysis.data.history import Array


@dataclass(frozen=True, eq=False)
class SharedNoise(Mapping[str, Array]):
    """The covariance of one mean with each mean of its group, by their `key`.

    Each mean has a factor F with a row for each order, and two of them have the covariance F F'ᵀ.
    """

    own: str
    factors: Mapping[str, Array]
    """The factors of the whole group."""

    def __getitem__(self, key: str) -> Array:
        return self.factors[self.own] @ self.factors[key].T

    def __contains__(self, key: object) -> bool:
        return key in self.factors

    def __iter__(self) -> Iterator[str]:
        return iter(self.factors)

    def __len__(self) -> int:
        return len(self.factors)
