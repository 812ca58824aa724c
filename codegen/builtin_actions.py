"""The built-in actions in two dimensions as SymPy expressions, for files that add a term."""

import sympy
from nsptgen.codegen.physics.action import built_in
from nsptgen.codegen.physics.symbols import ReTr, product

standard, symanzik = (
    sympy.Add(*(sympy.Rational(w) * ReTr(product(word)) for word, w in built_in(name, 2).items()))
    for name in ("standard", "symanzik")
)
