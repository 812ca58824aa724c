"""Complex and Hermitian series, built from real ones so that products cost less."""

from dataclasses import dataclass

import sympy
from nsptgen.codegen.backends.series.real import Real, sum_of_products


@dataclass(frozen=True)
class Complex:
    re: Real
    im: Real

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __mul__(self, factor: sympy.Expr) -> "Complex":
        a, b = sympy.sympify(factor).as_real_imag()
        return Complex(self.re * a - self.im * b, self.im * a + self.re * b)

    @property
    def dagger(self) -> "Complex":
        return Complex(self.re.T, self.im.T * -1)

    @property
    def constant(self) -> sympy.Expr:
        return self.re.constant + sympy.I * self.im.constant

    @property
    def varying(self) -> "Complex":
        return Complex(self.re.varying, self.im.varying)

    def stored(self) -> "Complex":
        return Complex(self.re.stored(), self.im.stored())

    def __matmul__(self, other: "Complex") -> "Complex":
        """Three real products instead of four (Gauss)."""
        left, right = self.stored(), other.stored()
        a, b = left.varying, right.varying
        reals, imaginaries = a.re @ b.re, a.im @ b.im
        if a.re.terms and a.im.terms and b.re.terms and b.im.terms:
            mixed = (a.re + a.im) @ (b.re + b.im) - reals - imaginaries
        else:
            mixed = a.re @ b.im + a.im @ b.re
        product = Complex(reals - imaginaries, mixed)
        return product + left * right.constant + b * left.constant

    def trace_with(self, other: "Complex", unit: int) -> "Complex":
        """tr (self other), without the product's other entries. `unit` is as in `Real.trace`."""
        re = [(self.re, other.re), (self.im * -1, other.im)]
        im = [(self.re, other.im), (self.im, other.re)]
        return Complex(*(sum_of_products(self.re.routine, part, unit) for part in (re, im)))

    def hermitian_part(self) -> "Hermitian":
        return Hermitian(self.re.symmetric + self.im.antisymmetric)


@dataclass(frozen=True)
class Hermitian:
    """H as the one real matrix Re H + Im H, whose symmetric part is Re H."""

    packed: Real

    def __add__(self, other: "Hermitian") -> "Hermitian":
        return Hermitian(self.packed + other.packed)

    def __mul__(self, factor: sympy.Expr) -> "Hermitian":
        return Hermitian(self.packed * factor)

    @property
    def one(self) -> "Hermitian":
        return Hermitian(Real(self.packed.routine, sympy.S.One))

    def stored(self) -> "Hermitian":
        return Hermitian(self.packed.stored())

    def __matmul__(self, other: "Hermitian") -> "Hermitian":
        """Return the product of two series that commute, in two real products."""
        a, b = self.packed.stored(), other.packed.stored()
        pairs = [(a.varying, b.varying.symmetric), (a.varying.T, b.varying.antisymmetric)]
        return Hermitian(
            sum_of_products(a.routine, pairs) + a * b.constant + b.varying * a.constant
        )

    def trace_with(self, other: "Hermitian") -> Real:
        return sum_of_products(
            self.packed.routine, [(self.packed, other.packed.T)], self.packed.routine.N
        )

    def traceless(self) -> "Hermitian":
        packed, N = self.packed.stored(), self.packed.routine.N
        return Hermitian(packed - packed.trace(N) * sympy.Rational(1, N))

    def complex(self) -> Complex:
        return Complex(self.packed.symmetric, self.packed.antisymmetric)
