"""What the derivation needs of the space in which a field moves."""

from typing import NamedTuple, Protocol

import sympy
from nsptgen.codegen.physics.terms import Word
from nsptgen.codegen.program.operations import Field
from nsptgen.codegen.program.sweeps import Sweep


class Curvature(NamedTuple):
    """What keeps a scheme of second order in flat space from being one here: docs/method.md.

    Each is a rate in Langevin time, without its factor g².
    """

    ricci: sympy.Expr
    force_transport: sympy.Expr
    """A force that is carried over b kicks is shorter, on average, by b² ε g² times this."""
    noise_transport: sympy.Expr
    """Noise that is not carried to the next step by parallel transport cools by ε g² times this."""


class Manifold(Protocol):
    """A field with its action, in the operations of a program: `group.py` or `sphere.py`."""

    @property
    def U(self) -> Field:
        """The field that is simulated."""

    @property
    def noise(self) -> sympy.Expr:
        """gη, of the same kind as a force."""

    @property
    def unit_noise(self) -> sympy.Expr:
        """g times a unit normal number for each direction in which U can move, at any U."""

    @property
    def mobility(self) -> sympy.Expr:
        """In each such direction, the noise has twice this variance."""

    @property
    def has_one_algebra(self) -> bool:
        """Whether the directions are the same at every U, so that those of two sites add."""

    def geodesic(self, P: Field, t: sympy.Expr) -> dict[Field, sympy.Expr]:
        """The field and its velocity P after a free motion for the time t."""

    @property
    def averaged_noise(self) -> sympy.Expr:
        """The mean of this step's gη and the last one's."""

    def finished(self, last: Sweep, averaged_noise: bool) -> list[Sweep]:
        """The last sweep of a step, with all that the next one needs, such as the old noise."""

    @property
    def curvature(self) -> Curvature: ...

    @property
    def energy(self) -> sympy.Expr:
        """The energy density."""

    @property
    def symmetric_energy(self) -> sympy.Expr:
        """A density with the same lattice mean, made of the products that the force holds."""

    def trace(self, word: Word) -> sympy.Expr:
        """Re tr U U† U U† … at these offsets."""

    @property
    def control(self) -> sympy.Expr:
        """A site's share of the change in h = √magnetisation that the step's fresh noise makes.

        That noise is independent of U, so this has the mean zero at every order and any ε.
        """

    def magnetisation(self) -> list[Sweep]:
        """Put |mean of U|² into the uniform field of that name."""

    @property
    def defect(self) -> sympy.Expr:
        """A Hermitian value that vanishes if the field keeps its constraint."""

    def force(self, U: Field) -> sympy.Expr:
        """∇S/β on this field, in the model's unit of time."""

    def carried(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        """Forces and kicks from a nearby point, as a direction in which U can move."""

    def rotate(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        """The field, moved by a sum H of forces and kicks."""

    def remove_zero_mode(self) -> list[Sweep]:
        """Turn all sites alike, such that the mean field is near the unit again."""

    def reunitarise(self) -> list[Sweep]:
        """Remove the defect that round-off leaves. It is cheap enough to be done often."""

    def fix_determinant(self) -> list[Sweep]:
        """Remove the drift that the defect does not show, if the model has one."""
