"""The densities that watch a matrix of SU(N) at each site."""

import sympy
from nsptgen.codegen.physics.fields.derivation import Monitors
from nsptgen.codegen.physics.fields.matrices.derivative import gradient_of_trace
from nsptgen.codegen.physics.fields.matrices.space import MEAN
from nsptgen.codegen.physics.lattice import hop
from nsptgen.codegen.program.operations import (
    HermitianPart,
    N,
    Named,
    Trace,
    Traceless,
    adjoint,
    at,
    eps,
)
from nsptgen.codegen.program.sweeps import Sweep, mean, measure


def change_of_trace(U: sympy.Expr, noise: sympy.Expr) -> sympy.Expr:
    """Return what a kick adds to Re tr U/N. U moves by -i g√ε η U, and η^a ∇^a = 2 tr(η ∇)."""
    return Trace(-2 * sympy.sqrt(eps) * noise * Traceless(gradient_of_trace(U, 1 / N)))


class MatrixMonitors(Monitors):
    def magnetisation(self) -> list[Sweep]:
        square = Trace(MEAN * adjoint(MEAN)) / N
        return [mean(MEAN, *self.space.fields), *measure("magnetisation", square, "uniform")]

    def control(self) -> sympy.Expr:
        """h = Re tr M/N is close to √(tr M M†/N), since the zero mode is held fixed."""
        return change_of_trace(self.space.fields[0], self.space.scaled("gη'"))

    def defect(self) -> sympy.Expr:
        (U,) = self.space.fields
        return (U * adjoint(U) - 1) / N

    def charge(self, name: str, axes: tuple[int, ...]) -> list[Sweep]:
        """The winding number is ε_ijk tr(L_i L_j L_k)/(24π²), with L_i = U†∂_i U = i H_i."""
        (U,) = self.space.fields
        links = (adjoint(U) * at(U, hop(axis, self.space.dim)) for axis in axes)
        H = (Named(HermitianPart(-sympy.I * link), f"H{i}") for i, link in enumerate(links))
        return measure(name, -sympy.I * Trace(sympy.Mul(*H)) / (4 * sympy.pi**2))


PART = MatrixMonitors
