"""The built-in actions, written as a user writes theirs: S = -2βN Σ_x action."""

from nsptgen.codegen.physics.fields import ReTr, U, Udagger
from sympy import Rational

standard = ReTr(U(0, 0) * Udagger(1, 0)) + ReTr(U(0, 0) * Udagger(0, 1))

_double_hops = ReTr(U(0, 0) * Udagger(2, 0)) + ReTr(U(0, 0) * Udagger(0, 2))
symanzik = Rational(4, 3) * standard - Rational(1, 12) * _double_hops
