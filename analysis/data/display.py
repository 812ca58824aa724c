"""The base of results that show and draw themselves, with code from a later room.

report/views.py registers a `View` for each kind of result.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

T = TypeVar("T")


class View(NamedTuple):
    """The forms of one kind of result. All but `line` take a list of such results."""

    line: Callable[[Any], str]
    text: Callable[[Sequence[Any]], str]
    html: Callable[[Sequence[Any]], str]
    plot: Callable[..., "Figure"]
    latex: Callable[[Any], str] | None = None


VIEWS: dict[type, View] = {}


class Shown:
    """A result that prints as a table, shows as one in a notebook, and has `plot`."""

    def plot(
        self,
        kind: str | None = None,
        *,
        n: int | Sequence[int] | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Draw the result, one column of a journal wide.

        Parameters
        ----------
        kind : str, optional
            For a fit: "coefficients" (the default), "ratios", "volume", "residuals" or
            "step size". For means: "coefficients" (the default), "histories", "unitarity" or
            "two-point". For a lattice: "step size" (the default), "coefficients" or "two-point".
            For several fits: "ratios" (the default) or "coefficients". For Monte Carlo means:
            "histories" (the default), "energy" or "two-point". For a sum of the series:
            "remainder" (the default) or "sums". For a series: "coefficients" (the default) or
            "ratios".
        n : int or list of int, optional
            The orders to draw, for a history and for "volume", "step size", "histories" and
            "two-point".
        ax : Axes or list of Axes, optional
            Draw into these, one for each order, instead of a new figure. They keep your style, and
            your rcParams decide how their fonts are saved. The legend goes above them.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure of pyplot, or the one that holds `ax`.

        Examples
        --------
        >>> (fit,) = nsptgen.fit(nsptgen.load("example:n3", min_L=12))
        >>> fit.plot("ratios").savefig("ratios.pdf")
        >>> from matplotlib import pyplot
        >>> figure, (left, right) = pyplot.subplots(1, 2, layout="constrained")
        >>> figure = fit.plot("volume", n=[5, 10], ax=[left, right])
        """
        if (view := self._view()) is None:
            raise ValueError("only one or more results of the same kind can be drawn together")
        return view.plot(self._members(), kind, n, ax)

    def _members(self) -> Sequence[Any]:
        return [self]

    def _view(self) -> View | None:
        members = self._members()
        for kind, view in VIEWS.items():
            if members and all(isinstance(member, kind) for member in members):
                return view
        return None

    def __repr__(self) -> str:
        view = self._view()
        return f"<{type(self).__name__} {view.line(self) if view else ''}>"

    def __str__(self) -> str:
        return "\n\n".join(view.text(same) for view, same in self._by_kind()) or repr(self)

    def _by_kind(self) -> list[tuple[View, list[Any]]]:
        """Return the members grouped by their view, or nothing if one of them is no result."""
        members = self._members()
        kinds = [
            (view, [x for x in members if isinstance(x, kind)]) for kind, view in VIEWS.items()
        ]
        found = [(view, same) for view, same in kinds if same]
        return found if sum(len(same) for _, same in found) == len(members) else []

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        # Inside a list or a dict, a whole table for each entry would bury the rest.
        printer.text(str(self) if len(printer.stack) <= 1 else repr(self))

    def _repr_html_(self) -> str | None:
        return "".join(view.html(same) for view, same in self._by_kind()) or None


class Results(Shown, list[T]):
    """A list of results, which shows as a table and has `plot`. Its slices and sums do too."""

    __repr__ = list.__repr__
    _repr_pretty_ = Shown._repr_pretty_  # IPython would otherwise stop at the __repr__ here.

    def _members(self) -> Sequence[T]:
        return self

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return Results(found) if isinstance(index, slice) else found

    def __add__(self, other: Any) -> Any:
        return Results([*self, *other]) if isinstance(other, list) else NotImplemented
